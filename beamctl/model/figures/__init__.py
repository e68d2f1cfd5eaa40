"""The figures of a pattern: its lobes, width, directivity and gain."""
