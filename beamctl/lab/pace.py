"""How long a bench takes: guessed from its settings at first, and then learnt as it works."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from beamctl.config.instruments import Instruments
from beamctl.config.mounts import Mounting
from beamctl.lab.mount import can_reach, reading_for
from beamctl.model.units import Floats
from beamctl.range.mounts import Axis

_TALK_S, _POINT_S = 0.03, 1e-3
# An axis may come to rest this far past its stop, and has not gone down when sent there again.
_STILL = 0.05


class Pace:
    """A move takes a fixed time, plus a multiple of its travel at the stated speed.

    An axis that has one of the `run_ups` goes down in two moves: that far past its stop, and back.
    """

    def __init__(
        self, instruments: Instruments, run_ups: Callable[[], Mapping[Axis, float]] = dict
    ) -> None:
        self._instruments, self._run_ups = instruments, run_ups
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
            terms = self._terms(role, list(end), ends)
            self._fits[role] += np.outer(terms, [*terms, seconds])

    def note_sample(self, points: int, seconds: float) -> None:
        earlier = self._samples_s.get(points, seconds)
        self._samples_s[points] = earlier + (seconds - earlier) / 10

    def moving_s(self, axes: Sequence[Axis], stops: Floats) -> float:
        """The time that it takes to go from the first of `stops` [stop, axis] through the rest."""
        total = 0.0
        for role, fit in self._fits.items():
            factors = np.maximum(np.linalg.solve(fit[:, :2], fit[:, 2]), 0)
            total += float(factors @ self._terms(role, axes, stops))
        return total

    def sample_s(self, points: int) -> float:
        """The time that one beam takes at one stop, for a sweep of so many points."""
        bandwidth_hz = getattr(self._instruments.chosen["receiver"].settings, "if_bandwidth_hz", 0)
        point_s = 1 / bandwidth_hz if bandwidth_hz else _POINT_S
        nearest = min(self._samples_s, key=lambda each: abs(each - points), default=0)
        return max(self._samples_s.get(nearest, _TALK_S) + (points - nearest) * point_s, 0)

    def _terms(self, role: str, axes: Sequence[Axis], stops: Floats) -> list[float]:
        """How many moves one positioner makes, and their seconds of travel at the stated speed."""
        (out_s, back_s), run_ups = np.zeros((2, len(stops) - 1)), self._run_ups()
        for axis, values in zip(axes, stops.T, strict=True):
            if (mount := self._instruments.axes[axis]).role == role:
                distinct, places = np.unique(values, return_inverse=True)
                readings = np.array([_reading(mount, each) for each in distinct.tolist()])[places]
                steps = np.diff(readings) * (-1 if mount.reverse else 1)
                past = np.where(steps < -_STILL, run_ups.get(axis, 0.0), 0.0)
                out_s = np.maximum(out_s, (np.abs(steps) + past) / mount.axis.speed_per_s)
                back_s = np.maximum(back_s, past / mount.axis.speed_per_s)
        return [len(out_s) + int(np.count_nonzero(back_s)), float(out_s.sum() + back_s.sum())]


def _reading(mount: Mounting, value: float) -> float:
    """An axis may have come to rest a little beyond its limit."""
    return (
        reading_for(mount, value)
        if can_reach(mount, value)
        else mount.zero + value * (-1) ** mount.reverse
    )
