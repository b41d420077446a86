"""Plant models: the class that users fill in, the shipped ones, and a robot's description."""
