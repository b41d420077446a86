"""The method: the optimal control problem, its bounds and the trigger rules."""
