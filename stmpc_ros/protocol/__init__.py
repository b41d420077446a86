"""Both sides of the link, with no I/O and no clock: time comes in as an argument."""
