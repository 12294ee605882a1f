"""The kinds of equipment that a site has."""
