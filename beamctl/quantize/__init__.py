"""Weights → codes."""
