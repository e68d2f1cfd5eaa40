"""Drivers that set phase and attenuator codes."""
