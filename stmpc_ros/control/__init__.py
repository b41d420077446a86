"""Problem 1, its plans, the model's flow, and the terminal design."""
