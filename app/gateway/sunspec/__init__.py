"""SunSpec devices, which tell where their points are, and so need no register table."""
