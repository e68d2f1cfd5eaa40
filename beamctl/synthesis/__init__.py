"""Beam methods: a module each, with its parameters."""
