"""What a pattern file holds: cuts at one or more frequencies."""

from dataclasses import dataclass

import numpy as np

from beamctl.errors import InputError
from beamctl.model.element import MeasuredCut
from beamctl.model.pattern import Cut
from beamctl.model.units import format_hz, wrap_deg

# Near enough to stand for the wanted frequency. The prediction is made at the file's own.
_NEAR = 0.01


@dataclass(frozen=True)
class CutSet:
    source: str
    cuts: list[Cut]

    def at(self, frequency_hz: float) -> Cut:
        """The cut nearest `frequency_hz`. A file that states no frequency is taken to be at it."""
        known = [cut.frequency_hz or frequency_hz for cut in self.cuts]
        nearest = int(np.abs(np.array(known) - frequency_hz).argmin())
        if abs(known[nearest] / frequency_hz - 1) > _NEAR:
            raise InputError(
                f"{self.source} has no cut at {format_hz(frequency_hz)}; the nearest is at "
                f"{format_hz(known[nearest])}. Pass --frequency-hz {known[nearest]:.9g} to use it"
            )
        cut = self.cuts[nearest]
        if np.ptp(cut.magnitudes) == 0:
            raise InputError(f"{self.source}: the pattern is flat; was the receiver connected?")
        return cut

    def as_element(self) -> MeasuredCut:
        angles = np.unique(wrap_deg(self.cuts[0].angles_deg))
        rows = []
        for cut in self.cuts:
            own, places = np.unique(wrap_deg(cut.angles_deg), return_inverse=True)
            if own[0] > -90 + 1e-6 or own[-1] < 90 - 1e-6:
                raise InputError(
                    f"{self.source} covers {cut.angles_deg.min():g}° to {cut.angles_deg.max():g}°; "
                    "an element pattern must cover -90° to 90°, with boresight at 0°"
                )
            rows.append((own, np.bincount(places, cut.magnitudes) / np.bincount(places)))
        if angles[0] + 360 - angles[-1] <= 1.5 * np.diff(angles).max():
            angles = np.unique([-180, *angles, 180])
        amplitudes = np.array([np.interp(angles, own, row, period=360) for own, row in rows])
        if not amplitudes.max(axis=1).all():
            raise InputError(f"{self.source}: the element pattern is zero at every angle")
        frequencies = np.array([cut.frequency_hz for cut in self.cuts]) if len(rows) > 1 else None
        return MeasuredCut(angles, amplitudes / amplitudes.max(), frequencies, self.source)
