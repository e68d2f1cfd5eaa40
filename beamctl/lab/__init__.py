"""A connected bench: applying beams, measuring them, and keeping the runs."""
