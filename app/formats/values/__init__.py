"""From a column's name and cells to a point and its values."""
