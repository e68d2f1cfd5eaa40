"""The daemon: one owner of the bench, behind an HTTP API."""
