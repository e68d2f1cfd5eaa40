"""What is allowed in a bench file, but is more likely a slip than meant."""

import numpy as np

from beamctl.config.array_keys import ArrayKeys
from beamctl.measurement.cut_metrics import gaps_in
from beamctl.model.array import PhasedArray
from beamctl.model.elements.element import MeasuredCut
from beamctl.model.geometry import lattice_steps
from beamctl.model.units import SPEED_OF_LIGHT, format_hz

# In wavelengths: spacings outside the first range are doubted, and mends must land in the second.
_BELIEVABLE, _USUAL = (0.05, 5.0), (0.2, 2.0)
_LOWEST_HZ = 1e6


def likely_slips(keys: ArrayKeys, array: PhasedArray) -> list[str]:
    """A sentence for each, with its likely mend."""
    return _of_units(keys, array) + _of_element(array)


def _of_units(keys: ArrayKeys, array: PhasedArray) -> list[str]:
    hertz, steps = array.frequency_hz, lattice_steps(array.positions_wavelengths)
    pitches = np.linalg.norm(steps, axis=1)
    odd = pitches[(pitches < _BELIEVABLE[0]) | (pitches > _BELIEVABLE[1])]
    if not odd.size:
        unit = "mhz" if hertz < 1e5 else "khz"
        low = f"frequency_hz: {hertz:g} Hz is very low; did you mean `frequency_{unit}`?"
        return [low] * (hertz < _LOWEST_HZ)
    [key] = keys.given("spacing_wavelengths", "spacing_m", "positions_wavelengths", "positions_m")
    (stem, unit), wavelength_m = key.split("_"), SPEED_OF_LIGHT / hertz
    metres = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "wavelengths": wavelength_m}
    mends = {f"`{stem}_{own}`": size / metres[unit] for own, size in metres.items()}
    if unit == "m":
        mends |= {
            f"`frequency_ghz = {hertz * factor / 1e9:.9g}`": factor for factor in (1e3, 1e6, 1e-3)
        }
    fitting = (mend for mend, factor in mends.items() if _USUAL[0] <= odd[0] * factor <= _USUAL[1])
    mend = next(fitting, None)
    advice = f"did you mean {mend}?" if mend else "check its unit, and that of `frequency_hz`"
    return [
        f"array.{key}: the elements are {odd[0]:.3g} wavelengths apart at {format_hz(hertz)}, "
        f"where about 0.5 is usual; {advice}"
    ]


def _of_element(array: PhasedArray) -> list[str]:
    if not isinstance(array.element, MeasuredCut):
        return []
    angles = array.element.angles_deg
    gaps = np.flatnonzero(gaps_in(angles) & (angles[:-1] < 90) & (angles[1:] > -90))
    return [
        f"element.file: it has no data from {angles[at]:g}° to {angles[at + 1]:g}°, so predictions "
        "there are a guess; measure those angles"
        for at in gaps[:3]
    ]
