"""The figures of a pattern: its lobes, width, directivity and gain; and how each is shown."""
