"""Pattern files: a module for each format, registered in `reading.py`."""
