"""Maps, and the ways through them."""
