"""The schedule and dispatch stages, as pure functions of a snapshot."""
