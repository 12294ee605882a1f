"""The distribution of a plan's cost under uncertain inputs."""
