"""Dynamic programming, for a handful of generators and one battery."""
