"""How single elements radiate: by a formula, from a file, or coupled to each other."""
