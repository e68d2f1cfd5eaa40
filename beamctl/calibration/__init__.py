"""Learning what each channel really does: the codes to probe with, the fits, and refinement."""
