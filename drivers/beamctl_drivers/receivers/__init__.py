"""Drivers that read the field."""
