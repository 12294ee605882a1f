"""From a snapshot to the planning problem that a stage solves."""
