"""`ems gateway check`: reads each point once, writes nothing, and says what looks wrong and why."""
