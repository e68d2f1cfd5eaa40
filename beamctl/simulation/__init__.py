"""The physics behind the emulated instruments."""
