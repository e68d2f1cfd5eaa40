"""Learning how a bench really behaves: one fit, of named effects, to readings of known codes."""
