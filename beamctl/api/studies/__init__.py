"""Quantization studies: sweeps of settings, with Monte Carlo trials at each."""
