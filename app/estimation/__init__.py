"""What is true of the plant now, from its readings."""
