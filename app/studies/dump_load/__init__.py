"""The place and size of a dump load on an island, and the droop gain to go with it."""
