"""The compiled numerical methods."""
