"""Bags, and the summaries, plots and reports made from them."""
