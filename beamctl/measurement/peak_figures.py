"""What holds at a beam's peak besides its direction: its gain and its polarisation."""

from dataclasses import asdict, dataclass

import numpy as np

from beamctl.model.directions import units_across
from beamctl.model.units import Complexes, Document, Floats, to_db

# Polarisation is read over this much of the main lobe's top.
_TOP = 10 ** (-2 / 20)
_MOST_AXIAL_RATIO_DB = 99.0
_CIRCULAR = np.array([[1j, 1], [-1j, 1]]) / 2**0.5


@dataclass(frozen=True, slots=True)
class PeakFigures:
    """A figure that the run cannot give is None, and is left out of the JSON.

    `gain_correction_db` is the part of the gain that the model added, to carry it from where the
    probe was to the peak of the far field. `tilt_deg` counts from `v` towards `h`.
    """

    realized_gain_dbi: float | None = None
    gain_correction_db: float | None = None
    eirp_dbm: float | None = None
    scan_loss_db: float | None = None
    co_polarization: str | None = None
    cross_polarization_db: float | None = None
    circular_cross_polarization_db: float | None = None
    axial_ratio_db: float | None = None
    tilt_deg: float | None = None
    sense: str | None = None

    def to_dict(self) -> Document:
        return {key: value for key, value in asdict(self).items() if value is not None}


def polarization_at(peak: Floats, directions: Floats, parts: Complexes | Floats) -> PeakFigures:
    """The polarisation at `peak`, from the `parts` (v, h) in the main lobe's `directions`.

    The weaker part over the stronger is fitted with a plane, so the peak may lie between samples.
    """
    totals = np.linalg.norm(parts, axis=1)
    near = totals >= _TOP * totals.max()
    own = parts[near]
    strong = int((np.abs(own) ** 2).sum(axis=0).argmax())
    offsets = (directions[near] - peak) @ units_across(peak).T
    design = np.column_stack([np.ones(len(own)), offsets / max(np.abs(offsets).max(), 1e-9)])
    # Damped, so that a slope which the samples do not fix stays at zero.
    design, values = design * own[:, [strong]], own[:, 1 - strong]
    gram = design.conj().T @ design
    gram = gram + np.diag([1e-300, 1e-2, 1e-2]) * (gram[0, 0] + 1e-300)
    ratio = np.linalg.solve(gram, design.conj().T @ values)[0]
    return polarization_of(np.array([ratio, 1] if strong else [1, ratio]))


def polarization_of(parts: Complexes | Floats) -> PeakFigures:
    """The figures of one field (v, h). The circular senses are IEEE's, for exp(+jωt)."""
    v, h = np.abs(parts)
    co, cross_db = "vh"[int(h > v)], float(to_db(min(v, h) / max(v, h, 1e-300)))
    if not np.iscomplexobj(parts):
        return PeakFigures(co_polarization=co, cross_polarization_db=cross_db)
    right, left = np.abs(_CIRCULAR @ parts)
    circular_db = float(to_db(min(right, left) / max(right, left, 1e-300)))
    axial_db = min(float(to_db(right + left) - to_db(right - left)), _MOST_AXIAL_RATIO_DB)
    sense = "rhcp" if right > left else "lhcp"
    tilt = np.arctan2(2 * (parts[0] * parts[1].conj()).real, v**2 - h**2) / 2
    # At 6 dB an ellipse is about as near to a circle as to a line.
    is_circular = axial_db < 6
    return PeakFigures(
        co_polarization=sense if is_circular else co,
        cross_polarization_db=cross_db,
        circular_cross_polarization_db=circular_db if is_circular else None,
        axial_ratio_db=axial_db,
        tilt_deg=float(np.degrees(tilt)),
        sense=sense if axial_db < _MOST_AXIAL_RATIO_DB else None,
    )


def co_and_cross(parts: Complexes | Floats, co_polarization: str) -> Floats:
    """The co- and cross-polar magnitudes, as [sample, 2], of `parts` (v, h)."""
    own = np.abs(parts if co_polarization in ("v", "h") else parts @ _CIRCULAR.T)
    return np.asarray(own if co_polarization in ("v", "rhcp") else own[:, ::-1])


def axial_ratios_db(parts: Complexes | Floats) -> Floats:
    right, left = np.abs(parts @ _CIRCULAR.T).T
    return np.minimum(to_db(right + left) - to_db(right - left), _MOST_AXIAL_RATIO_DB)
