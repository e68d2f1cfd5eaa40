"""A connected bench, and the procedures that run on it."""
