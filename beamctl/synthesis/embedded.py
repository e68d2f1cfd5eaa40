"""What a plan reports of coupled elements: where they are known, and what comes back from them."""

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.directions import format_azimuth_elevation, in_front
from beamctl.model.elements.coupled import CoupledElements
from beamctl.model.units import Bools, Complexes, Document, Floats, format_indices, to_db
from beamctl.synthesis.beam import Goal

# The share of the power that may come back from the ports before a beam is called blind.
_BLIND = 0.3


def is_covered(array: PhasedArray, points: Floats) -> Bools:
    """Whether the elements are known at each row of (u, v)."""
    if isinstance(array.element, CoupledElements):
        return array.element.covers(points)
    return np.ones(len(points), bool)


def coverage_warnings(array: PhasedArray, goal: Goal) -> list[str]:
    """Names the beam, and any null, that lies where the array was not characterized."""
    places = {"the beam": np.array([goal.aim.direction])}
    places |= {
        zone.description: zone.outline(array.positions_wavelengths, 1) for zone in goal.nulls
    }
    return [
        f"{name} reaches {format_azimuth_elevation(in_front(points[~covered][0]).round(4))}, where "
        "the array was not characterized, so its figures there are a guess"
        for name, points in places.items()
        if not (covered := is_covered(array, points)).all()
    ]


def reflection_figures(array: PhasedArray, waves: Complexes) -> tuple[Document, list[str]]:
    """Each element's active reflection, given an S matrix, and any warning of blindness."""
    if not isinstance(element := array.element, CoupledElements):
        return {}, []
    if (reflections := element.active_reflections(waves, array.frequency_hz)) is None:
        return {}, []
    driven = waves != 0
    powers, sizes = np.abs(waves[driven]) ** 2, np.abs(reflections[driven])
    share = float(powers @ sizes**2 / powers.sum())
    figures = {
        "active_reflections": [
            [each.real, each.imag] if on else None
            for each, on in zip(reflections.tolist(), driven, strict=True)
        ],
        "worst_active_reflection_db": float(to_db(sizes.max())),
        "reflected_power": share,
    }
    warnings = []
    if share > _BLIND:
        warnings.append(
            f"the array is near scan blindness: {share:.0%} of the power comes back from its "
            "ports; steer it less, or change the spacing or the match"
        )
    elif (over := np.flatnonzero(driven)[(sizes > 1) & (powers > powers.max() / 10)]).size:
        warnings.append(f"elements {format_indices(over)} get back more power than they are given")
    return figures, warnings
