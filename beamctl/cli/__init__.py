"""The command line. Heavy modules load inside the commands, so that it starts quickly."""
