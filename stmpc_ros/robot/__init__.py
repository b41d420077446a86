"""The TurtleBot driver, with no I/O and no clock: what it trusts, and when it stops."""
