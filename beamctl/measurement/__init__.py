"""Runs as values, and what they show: comparison with the prediction, and diagnosis."""
