"""What clients send to a site and read from it."""
