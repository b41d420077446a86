"""What several nodes share: parameters, clocks, topics and diagnostics."""
