"""The soak: many short runs under every fault at once."""
