"""What the meters say, and which of them to believe."""
