"""Trips through public maps and the BARN worlds."""
