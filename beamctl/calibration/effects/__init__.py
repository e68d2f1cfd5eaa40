"""The things that a fit can learn. Each kind has a file here; `base.py` says how to add one."""
