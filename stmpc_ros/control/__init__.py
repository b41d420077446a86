"""The optimal control problem (the paper's Problem 1), its solutions and its terminal design."""
