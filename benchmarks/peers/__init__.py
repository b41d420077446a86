"""Other people's solvers and simulators, which our own are compared with."""
