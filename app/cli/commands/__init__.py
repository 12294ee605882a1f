"""One module for each command; each has a `register(cli)`."""
