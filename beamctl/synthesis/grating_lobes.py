"""Copies of the beam that a wide, even spacing brings into view."""

from itertools import product

import numpy as np

from beamctl.model.array_factor import phasors
from beamctl.model.directions import format_towards
from beamctl.model.geometry import is_line, lattice_steps
from beamctl.model.pattern import Pattern
from beamctl.model.units import UV, asin_deg, to_db

# The share of the elements that must add in phase there.
_COHERENT = 0.89
_NEGLIGIBLE_DB = -30.0


def grating_warnings(pattern: Pattern, top: UV) -> list[str]:
    """Names the strongest grating lobe in view, if there is one, of a beam that peaks at `top`."""
    positions = pattern.positions_wavelengths
    if not (steps := lattice_steps(positions)).size:
        return []
    orders = np.array([each for each in product(range(-2, 3), repeat=len(steps)) if any(each)])
    shifts = orders @ np.linalg.pinv(steps).T
    shifts = shifts[np.abs(phasors(shifts @ positions.T).mean(axis=1)) > _COHERENT]
    points = (top + shifts)[np.linalg.norm(top + shifts, axis=1) <= 1]
    if not points.size:
        return []
    levels_db = to_db(pattern.field(*points.T)) - to_db(pattern.field(*top))
    if levels_db.max() < _NEGLIGIBLE_DB:
        return []
    u, v = points[levels_db.argmax()].tolist()
    theta, phi = asin_deg(float(np.hypot(u, v))), float(np.degrees(np.arctan2(v, u)))
    where = f"θ = {theta:.1f}°, φ = {phi:.1f}° ({format_towards([theta, phi])})"
    reach = float(np.linalg.norm(shifts, axis=1).min()) - 1
    steer_less = f"steer less than {asin_deg(reach):.1f}°, or " * (reach > 0)
    return [
        f"a grating lobe is in view at {f'{asin_deg(u):.1f}°' if is_line(positions) else where}, "
        f"{round(levels_db.max(), 1) + 0:+.1f} dB against the beam; {steer_less}put the elements "
        "closer together"
    ]
