"""Standard formats of weather and meter data, each turned into ordinary tables."""
