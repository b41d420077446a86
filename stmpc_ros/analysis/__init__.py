"""What is made of a recording: the summary, plots, reports and calibration."""
