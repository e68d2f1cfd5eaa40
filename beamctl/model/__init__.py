"""Arrays, their controls, state tables, patterns and metrics."""
