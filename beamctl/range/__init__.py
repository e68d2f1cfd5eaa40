"""The range: its mounts, what its probe reads of an array, gating, gain and planar scans."""
