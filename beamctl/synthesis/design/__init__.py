"""Methods that yield a hardware layout, and the beams to go with it."""
