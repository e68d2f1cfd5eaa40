"""How long a bench takes: guessed from its settings at first, and then learnt as it works."""

from collections.abc import Mapping, Sequence

import numpy as np

from beamctl.config.instruments import Instruments
from beamctl.config.mounts import Mounting
from beamctl.lab.mount import can_reach, reading_for
from beamctl.model.units import Floats
from beamctl.range.mounts import Axis

_TALK_S, _POINT_S = 0.03, 1e-3


class Pace:
    """A move takes a fixed time, plus a multiple of its travel at the stated speed."""

    def __init__(self, instruments: Instruments) -> None:
        self._instruments = instruments
        self._roles = dict.fromkeys(each.role for each in instruments.axes.values() if each.role)
        # The normal equations of each positioner's two terms, which start from the settings.
        self._fits = {
            role: 0.1
            * np.array([[1, 0, instruments.chosen[role].settings.settle_s + _TALK_S], [0, 1, 1]])
            for role in self._roles
        }
        self._samples_s: dict[int, float] = {}

    def note_move(
        self, role: str, start: Mapping[Axis, float], end: Mapping[Axis, float], seconds: float
    ) -> None:
        if start.keys() == end.keys():
            ends = np.array([[own[axis] for axis in end] for own in (start, end)])
            [travel_s] = self._travel_s(role, list(end), ends)
            self._fits[role] += np.outer([1, travel_s], [1, travel_s, seconds])

    def note_sample(self, points: int, seconds: float) -> None:
        earlier = self._samples_s.get(points, seconds)
        self._samples_s[points] = earlier + (seconds - earlier) / 10

    def moving_s(self, axes: Sequence[Axis], stops: Floats) -> float:
        """The time that it takes to go from the first of `stops` [stop, axis] through the rest."""
        total = 0.0
        for role, fit in self._fits.items():
            fixed_s, factor = np.maximum(np.linalg.solve(fit[:, :2], fit[:, 2]), 0)
            total += float(np.sum(fixed_s + factor * self._travel_s(role, axes, stops)))
        return total

    def sample_s(self, points: int) -> float:
        """The time that one beam takes at one stop, for a sweep of so many points."""
        bandwidth_hz = getattr(self._instruments.chosen["receiver"].settings, "if_bandwidth_hz", 0)
        point_s = 1 / bandwidth_hz if bandwidth_hz else _POINT_S
        nearest = min(self._samples_s, key=lambda each: abs(each - points), default=0)
        return max(self._samples_s.get(nearest, _TALK_S) + (points - nearest) * point_s, 0)

    def _travel_s(self, role: str, axes: Sequence[Axis], stops: Floats) -> Floats:
        seconds = np.zeros(len(stops) - 1)
        for axis, values in zip(axes, stops.T, strict=True):
            if (mount := self._instruments.axes[axis]).role == role:
                distinct, places = np.unique(values, return_inverse=True)
                readings = np.array([_reading(mount, each) for each in distinct.tolist()])[places]
                seconds = np.maximum(seconds, np.abs(np.diff(readings)) / mount.axis.speed_per_s)
        return seconds


def _reading(mount: Mounting, value: float) -> float:
    """An axis may have come to rest a little beyond its limit."""
    return (
        reading_for(mount, value)
        if can_reach(mount, value)
        else mount.zero + value * (-1) ** mount.reverse
    )
