"""The far end of the wire: each emulator decodes its device's real protocol."""
