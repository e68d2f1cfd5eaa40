"""What was measured of an array's channels, and the array as it is then known."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control, Kind
from beamctl.model.states import StateTable
from beamctl.model.units import Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class Calibration:
    """`gains` is [frequency, element], over and above the nominal feed and state tables.

    `bit_errors` holds, as [frequency, channel, bit], the logarithm of the further gain that each
    bit brings when it is set. `uncertainty` is the RMS error left in each weight, as a share of it.
    """

    frequencies_hz: Floats
    gains: Complexes
    bit_errors: Mapping[Kind, Complexes]
    uncertainty: float | None = None
    dead_elements: tuple[int, ...] = ()


def bits_of(codes: Ints, bits: int) -> Ints:
    return np.asarray(codes[..., None] >> np.arange(bits) & 1)


def calibrated(array: PhasedArray, calibration: Calibration, name: str) -> PhasedArray:
    """`name` is what errors call the calibration."""
    frequencies = calibration.frequencies_hz
    controls = dict(array.controls)
    for kind, errors in calibration.bit_errors.items():
        controls[kind] = _with_bit_errors(controls[kind], errors, frequencies, name)
    feed = array.feed.copy()
    feed[list(calibration.dead_elements)] = 0
    return replace(
        array,
        feed=feed,
        controls=controls,
        channel_gains=StateTable(
            np.zeros(1, int), calibration.gains[..., None], frequencies, source=name
        ),
        uncertainty=array.uncertainty
        if calibration.uncertainty is None
        else calibration.uncertainty,
    )


def _with_bit_errors(
    control: Control, errors: Complexes, frequencies_hz: Floats, name: str
) -> Control:
    table = control.table
    nominal = np.array([table.at(each) for each in frequencies_hz])
    gains = nominal * np.exp(errors @ bits_of(table.codes, control.bits).T)
    return replace(
        control, table=replace(table, gains=gains, frequencies_hz=frequencies_hz, source=name)
    )
