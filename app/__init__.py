"""An energy manager for microgrids."""
