"""What each unit does, and what it can really do."""
