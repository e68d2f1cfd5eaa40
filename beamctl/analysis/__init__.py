"""Measurements against predictions: arrays in, figures out."""
