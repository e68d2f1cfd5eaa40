"""What planning does differently on an array whose elements each have a pattern of their own."""

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.array_factor import steering_matrix
from beamctl.model.directions import format_azimuth_elevation, in_front
from beamctl.model.elements.coupled import CoupledElements
from beamctl.model.geometry import is_line
from beamctl.model.units import UV, Complexes, Document, Floats, format_indices, to_db
from beamctl.synthesis.beam import Goal

_POINTS_PER_LOBE, _MOST_POINTS = 2, 6000
# Patterns that the elements radiate this much less well than most are not chased.
_DAMPING = 1e-3
# The share of the power that may come back from the ports before a beam is called blind.
_BLIND = 0.3


def matched_weights(array: PhasedArray, wanted: Complexes) -> Complexes:
    """The weights whose pattern is nearest to what `wanted` would make of uncoupled elements."""
    points, live = _matched_points(array), array.feed != 0
    amplitudes = array.element_at(points)[:, None]
    ideal, terms = steering_matrix(array.positions_wavelengths, points), array.terms_at(points)
    if isinstance(array.element, CoupledElements):
        phase = array.element.shared_phase(in_front(points), array.frequency_hz)
    else:
        phase = np.exp(1j * np.angle((terms * ideal.conj()).sum(axis=1)))
    rows = (terms * amplitudes)[:, live]
    gram, weights = rows.conj().T @ rows, wanted * live
    left = amplitudes[:, 0] * phase * (ideal @ wanted) - rows @ weights[live]
    gram += _DAMPING * np.trace(gram).real / len(gram) * np.eye(len(gram))
    weights[live] += np.linalg.solve(gram, rows.conj().T @ left)
    return np.asarray(weights)


def aligned_weights(array: PhasedArray, wanted: Complexes, direction: UV) -> Complexes:
    """`wanted`, with each phase turned so that the elements add as it meant them to in the beam."""
    point = np.array([direction])
    departures = (
        array.terms_at(point)[0] * steering_matrix(array.positions_wavelengths, point)[0].conj()
    )
    return np.asarray(wanted * np.exp(-1j * np.angle(departures)))


def coverage_warnings(array: PhasedArray, goal: Goal) -> list[str]:
    """Names the beam, and any null, that lies where the array was not characterized."""
    if not isinstance(element := array.element, CoupledElements):
        return []
    places = {"the beam": np.array([goal.aim.direction])}
    places |= {
        zone.description: zone.outline(array.positions_wavelengths, 1) for zone in goal.nulls
    }
    return [
        f"{name} reaches {format_azimuth_elevation(in_front(points[~covered][0]).round(4))}, where "
        "the array was not characterized, so its figures there are a guess"
        for name, points in places.items()
        if not (covered := element.covers(points)).all()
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


def _matched_points(array: PhasedArray) -> Floats:
    """Rows of (u, v) over the directions in which the elements are known."""
    counts = _POINTS_PER_LOBE * 2 * (np.ptp(array.positions_wavelengths, axis=0) + 3)
    if is_line(array.positions_m):
        u, v = np.linspace(-1, 1, int(3 * counts[0])), np.zeros(1)
    else:
        counts *= min(1, (max(_MOST_POINTS, 4 * array.size) / counts.prod()) ** 0.5)
        u, v = (np.linspace(-1, 1, int(each) | 1) for each in counts)
    points = np.stack(np.meshgrid(u, v), axis=-1).reshape(-1, 2)
    points = points[np.linalg.norm(points, axis=1) < 1]
    if (
        isinstance(array.element, CoupledElements)
        and (covered := array.element.covers(points)).any()
    ):
        points = points[covered]
    return np.asarray(points)
