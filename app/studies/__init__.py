"""What-if analyses."""
