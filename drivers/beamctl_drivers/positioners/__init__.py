"""Drivers that turn the array."""
