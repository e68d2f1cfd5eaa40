"""Fitted gains → a unit on a common scale, with the faults that they show."""

import numpy as np

from beamctl.calibration.chips import Chips
from beamctl.calibration.prediction import Prediction
from beamctl.calibration.result import LearntUnit
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.findings import Finding
from beamctl.model.units import Complexes, Floats, format_indices, from_db, to_db

# Against the median channel.
_DEAD_DB, _WEAK_DB = -20.0, -5.0
# A crossed channel is this many times more like another place than its own, and is mostly that.
_PLAINLY_ELSEWHERE, _MOSTLY = 1.5, 0.7
_MOST_NAMED = 4


def unit_of(
    array: PhasedArray,
    frequencies_hz: Floats,
    gains: Complexes,
    chips: Chips,
    uncertainty: float | None,
    strengths: Floats | None = None,
) -> tuple[LearntUnit, list[Finding]]:
    """Scales each frequency's gains to a median of 1, with a strong element's phase at zero.

    `strengths` [frequency, element] say how strongly each one radiates, if its gain does not.
    """
    is_fed = array.feed != 0
    typical = np.median(np.abs(gains[:, is_fed]), axis=1, keepdims=True)
    if not typical.all():
        raise InputError("most channels show no signal; check the source, the cables and the probe")
    least = (np.abs(gains) / typical).min(axis=0)
    reference = int(np.argmax(is_fed & (least > 0.5 * least[is_fed].max())))
    turn = np.exp(-1j * np.angle(gains[:, [reference]]))
    sizes = np.abs(gains) if strengths is None else strengths
    sizes = (sizes / np.median(sizes[:, is_fed], axis=1, keepdims=True)).max(axis=0)
    dead = np.flatnonzero(is_fed & (sizes < from_db(_DEAD_DB)))
    weak = np.setdiff1d(np.flatnonzero(is_fed & (sizes < from_db(_WEAK_DB))), dead)
    findings = []
    if dead.size:
        message = (
            f"elements {format_indices(dead)} do not answer their codes (dead, or a stuck 180° "
            "bit); plans work round them"
        )
        findings.append(Finding("dead_element", message, tuple(dead.tolist())))
    if weak.size:
        message = (
            f"elements {format_indices(weak)} are weak, by up to {-to_db(sizes[weak]).min():.0f} dB"
        )
        findings.append(Finding("weak_element", message, tuple(weak.tolist())))
    scaled = np.where(is_fed, gains / typical * turn, 1)
    return LearntUnit(frequencies_hz, scaled, chips, uncertainty, tuple(dead.tolist())), findings


def crossed_cables(at: Prediction, lone: Complexes) -> list[Finding]:
    """Finds channels that radiate from another element's place, given readings at many stops.

    `lone` [visit, port, place] is what would be read of each place alone. A channel's field is the
    fitted one, plus its own share of what the fit left over.
    """
    powers = at.drive_powers.sum(axis=1, dtype=float)[:, None]
    left = (at.residual.conj().mT.astype(at.drives.dtype) @ at.drives).conj()
    fields = (at.fields + left / (powers + 1e-300)).reshape(-1, lone.shape[2])
    places = lone.reshape(fields.shape)
    sizes = np.linalg.norm(fields, axis=0)
    likeness = np.abs(fields.conj().T @ places) / np.linalg.norm(places, axis=0)
    best, is_fed = likeness.argmax(axis=1), at.problem.array.feed != 0
    moved = np.flatnonzero(
        is_fed
        & (
            likeness.max(axis=1)
            > np.maximum(_PLAINLY_ELSEWHERE * likeness.diagonal(), _MOSTLY * sizes)
        )
        & (sizes > np.median(sizes[is_fed]) / 3)
    )
    # One channel cannot be crossed alone.
    if len(moved) < 2:
        return []
    pairs = ", ".join(f"{each} reaches {best[each]}" for each in moved[:_MOST_NAMED])
    message = (
        f"the cables of elements {format_indices(moved)} are crossed ({pairs}); put them right, or "
        "say so in the beamformer's `channel_map`"
    )
    return [Finding("swapped_channels", message, tuple(moved.tolist()), fails=True)]
