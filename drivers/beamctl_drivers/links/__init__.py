"""Byte pipes to instruments."""
