"""Our own files (bench, beam) → the values that the rest of beamctl works on."""
