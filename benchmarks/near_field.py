"""The time that a large planar scan takes to transform."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measures import seconds

import beamctl
from beamctl.model.directions import frame_at
from beamctl.range.near_field import PlanarScan, transform

HERTZ, WAVELENGTH_M = 299_792_458 / 0.03, 0.03


def scan_of(side):
    """A Gaussian beam, tilted, at half-wave steps."""
    axis = (np.arange(side) - side / 2) * WAVELENGTH_M / 2
    x, y = (each.ravel() for each in np.meshgrid(axis, axis))
    field = np.exp(-(x**2 + y**2) / (axis[0] / 4) ** 2 - 2j * np.pi * 0.2 * x / WAVELENGTH_M)
    return PlanarScan(np.c_[x, y], np.c_[field, 0.1 * field], (0, 1), 0.1, HERTZ)


def far_field(scan):
    angles = np.linspace(-90, 90, 181)
    return transform(scan).at(frame_at(angles, angles[:, None])[0].reshape(-1, 3))


if __name__ == "__main__":
    for side in (256, 810):
        took = seconds(partial(far_field, scan_of(side)), 3)
        print(f"{side} x {side}, two ports, to 181 x 181 directions and the aperture: {took:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        scan, file = scan_of(256), Path(folder, "scan.csv")
        rows = np.c_[1000 * scan.points_m, scan.fields.view(float)]
        np.savetxt(file, rows, "%.6g", ",", header="x_mm,y_mm,v_re,v_im,h_re,h_im", comments="")
        took = seconds(partial(beamctl.nearfield, file, distance_m=0.1, frequency_hz=HERTZ), 1)
        print(f"256 x 256 from a CSV, with its figures: {took:.1f} s")
