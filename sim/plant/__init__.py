"""The plant and its HTTP client."""
