"""HTTP routes, keys and limits."""
