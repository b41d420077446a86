"""Staged nonlinear programs, their derivatives and their solvers. Nothing here knows of MPC."""
