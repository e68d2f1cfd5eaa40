"""Instrument drivers and their emulators. They know codes, bytes, hertz and degrees."""
