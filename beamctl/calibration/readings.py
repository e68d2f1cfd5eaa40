"""The readings that a fit is given: known codes, sent at known stops, at one frequency."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.errors import InputError
from beamctl.model.controls import Codes
from beamctl.model.units import Bools, Complexes, Floats, Ints
from beamctl.range.geometry import Poses, RangeGeometry
from beamctl.range.mounts import Axis, Stop
from beamctl.range.response import Ports

# A smaller change in an axis's reading is no move.
_STILL = 0.02


@dataclass(frozen=True, eq=False)
class Readings:
    """`values` [visit, state, port] were read with `codes` [visit, state, channel].

    A visit is a few states in a row at one of `positions` [visit, axis]. With no codes, state n
    drives element n alone. Without phase, only the values' magnitudes count. Those in `held`
    [visit, state] are kept back to check the fit, and `sessions` counts the interruptions before
    each visit. If they are `is_one_sided`, every stop was come at from below.
    """

    frequency_hz: float
    axes: tuple[Axis, ...]
    positions: Floats
    ports: Ports
    codes: Codes | None
    values: Complexes
    has_phase: bool
    held: Bools
    sessions: Ints
    is_one_sided: bool = False

    @property
    def ways(self) -> Floats:
        """The sign of each axis's last move before each visit, or zero where that is unknown."""
        steps = np.diff(self.positions, axis=0, prepend=self.positions[:1])
        ways = np.sign(steps) * (np.abs(steps) > _STILL)
        for visit in range(1, len(ways)):
            is_same = self.sessions[visit] == self.sessions[visit - 1]
            ways[visit] = np.where(ways[visit], ways[visit], ways[visit - 1]) * is_same
        return np.asarray(ways)

    @property
    def stops(self) -> Ints:
        """Numbers the stops in turn. Visits with no move between them have the same one."""
        has_moved = np.abs(np.diff(self.positions, axis=0)).max(axis=1, initial=0) > _STILL
        return np.append(0, np.cumsum(has_moved | (np.diff(self.sessions) != 0)))

    def poses(self, geometry: RangeGeometry) -> Poses:
        ways = self.ways[:, : len(geometry.mount.axes)] if geometry.play else None
        poses = geometry.poses(self.axes, self.positions, None if self.is_one_sided else ways)
        return poses.with_probe_rolled(self.axes, self.positions)

    def of_visits(self, visits: slice | Bools) -> "Readings":
        return replace(
            self,
            positions=self.positions[visits],
            codes=self.codes and {kind: each[visits] for kind, each in self.codes.items()},
            values=self.values[visits],
            held=self.held[visits],
            sessions=self.sessions[visits],
        )

    def of_states(self, states: slice) -> "Readings":
        return replace(
            self,
            codes=self.codes and {kind: each[:, states] for kind, each in self.codes.items()},
            values=self.values[:, states],
            held=self.held[:, states],
        )

    def of_port(self, port: int) -> "Readings":
        """Those of one column of `values` alone."""
        ports = self.ports and (self.ports[port],)
        return replace(self, ports=ports, values=self.values[..., [port]])

    def normalized(self) -> "Readings":
        """The same readings, scaled to an RMS of 1."""
        level = float(np.sqrt(np.mean(np.abs(self.values) ** 2)))
        if not level > 0:
            raise InputError("every reading is zero; check the source, the cables and the probe")
        return replace(self, values=self.values / level)

    @property
    def strongest_port(self) -> int:
        return int(np.linalg.norm(self.values, axis=(0, 1)).argmax())


def at_one_stop(
    frequency_hz: float,
    stop: Stop,
    ports: Ports,
    codes: Codes,
    values: Complexes,
    has_phase: bool,
    fitted: int,
) -> Readings:
    """One visit's `values` [state, port], of which those from `fitted` on are held back."""
    return Readings(
        frequency_hz,
        tuple(stop),
        np.array([list(stop.values())], float),
        ports,
        {kind: each[None] for kind, each in codes.items()},
        values[None],
        has_phase,
        np.arange(len(values))[None] >= fitted,
        np.zeros(1, int),
    )
