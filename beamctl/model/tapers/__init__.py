"""Amplitude tapers for sum and difference beams."""
