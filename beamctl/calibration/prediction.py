"""What a model of the bench says that the readings should be.

For state s of visit v, port p reads

    Σₙ drive[v, s, n] · field[v, p, n] + leakage[p]

A drive is element n's weight by the state tables, times exp(its states' errors). A field is the
range's `response` to that element, times its gain, times exp(its slow changes).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from beamctl.calibration.readings import Readings
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Kind
from beamctl.model.elements.arrivals import Arrivals
from beamctl.model.elements.coupled import CoupledElements
from beamctl.model.elements.element import Element
from beamctl.model.misfit import misfit
from beamctl.model.units import Batch, Complexes, Floats, Ints
from beamctl.range.geometry import RangeGeometry
from beamctl.range.response import Radiators, arrivals, echo_paths, response
from beamctl.range.room import Echoes

# The controls whose states index a table. Its cells run through the last one's states fastest.
Kinds: TypeAlias = tuple[Kind, ...]
# Beyond so many drives they are kept in single precision, which errs less than any receiver does.
_MOST_DOUBLE_DRIVES = 1_000_000
_BLOCK_DRIVES = 1 << 20


@dataclass(frozen=True, eq=False)
class BenchModel:
    """All that an effect can change.

    `gains` is [element]. `state_errors` are logarithms, as [element, cell], and so are `changes`,
    as [visit, element]. `leakage` is [visit or 1, 1, port]. `polarization` is
    that of an element that does not state its own. `blur` adds to the response.

    While a room is fitted, its echoes are those of the fixed elements `echoing`. Were they to
    multiply the elements' own unknowns, the fit would grow an echo just to make those small.
    """

    positions_m: Floats
    element: Element
    geometry: RangeGeometry
    gains: Complexes
    polarization: Complexes | None = None
    state_errors: Mapping[Kinds, Complexes] = field(default_factory=dict)
    changes: Complexes | float = 0.0
    leakage: Complexes | float = 0.0
    blur: Complexes | float = 0.0
    echoing: CoupledElements | None = None

    def as_it_ended(self) -> "BenchModel":
        """With gains that are those of the last visit, and of each control's first state."""
        shift = np.atleast_2d(self.changes)[-1] + 0j
        errors = dict(self.state_errors)
        for kinds, table in self.state_errors.items():
            if len(kinds) == 1:
                errors[kinds], shift = table - table[:, :1], shift + table[:, 0]
        return replace(self, gains=self.gains * np.exp(shift), state_errors=errors, changes=0.0)


class Problem:
    """Readings, and the `array` whose feed and state tables say what their codes should drive."""

    def __init__(self, readings: Readings, array: PhasedArray) -> None:
        self.readings, self.array = readings, array
        self._cells: dict[Kinds, Ints] = {}

    @cached_property
    def drives(self) -> Batch:
        """Each element's weight by the tables, as [visit, state, element]."""
        codes, size = self.readings.codes, self.array.size
        shape = (*self.readings.held.shape, size)
        kind = np.complex64 if np.prod(shape) > _MOST_DOUBLE_DRIVES else np.complex128
        if codes is None:
            return np.broadcast_to(np.eye(size, dtype=kind), shape)
        drives, step = np.empty(shape, kind).reshape(-1, size), _BLOCK_DRIVES // size + 1
        flat = {name: each.reshape(len(drives), -1) for name, each in codes.items()}
        for start in range(0, len(drives), step):
            block = {name: each[start : start + step] for name, each in flat.items()}
            drives[start : start + step] = self.array.weights(block, self.readings.frequency_hz)
        return drives.reshape(shape)

    def of_port(self, port: int) -> "Problem":
        """The same problem with one port's readings, which shares these drives."""
        problem = Problem(self.readings.of_port(port), self.array)
        problem.drives = self.drives
        return problem

    def cell_count(self, kinds: Kinds) -> int:
        return int(np.prod([len(self.array.controls[kind].table.codes) for kind in kinds]))

    def cells(self, kinds: Kinds) -> Ints:
        """Where each of `drives` lies in a flattened table of [element, cell]."""
        if kinds not in self._cells:
            assert self.readings.codes is not None
            cells = np.empty(self.drives.shape, np.int32)
            cells[:] = np.arange(self.array.size)
            for kind in kinds:
                control = self.array.controls[kind]
                states = control.table.index_of(self.readings.codes[kind]).astype(np.int32)
                cells *= len(control.table.codes)
                cells += np.take(states, np.maximum(control.channel_of, 0), axis=2)
            self._cells[kinds] = cells
        return self._cells[kinds]


@dataclass(frozen=True, eq=False)
class Prediction:
    problem: Problem
    model: BenchModel

    @property
    def frequency_hz(self) -> float:
        return self.problem.readings.frequency_hz

    @cached_property
    def drives(self) -> Batch:
        """As [visit, state, element]."""
        drives = self.problem.drives
        for kinds, errors in self.model.state_errors.items():
            factors = np.exp(errors).astype(drives.dtype).ravel()[self.problem.cells(kinds)]
            drives = np.multiply(factors, drives, out=factors)
        return drives

    @cached_property
    def arrivals(self) -> Arrivals:
        model, readings = self.model, self.problem.readings
        poses, geometry = readings.poses(model.geometry), self._direct(model.geometry)
        return arrivals(
            model, geometry, poses, self.frequency_hz, readings.ports, model.polarization
        )

    @cached_property
    def response(self) -> Complexes:
        """What the range makes of each element at unit gain, as [visit, port, element]."""
        return self.response_on(self.model.geometry)

    def response_on(self, geometry: RangeGeometry) -> Complexes:
        model, readings = self.model, self.problem.readings
        poses = readings.poses(geometry)
        return response(
            model,
            self._direct(geometry),
            poses,
            self.frequency_hz,
            readings.ports,
            model.polarization,
        )

    def by_each_echo(self, echoes: Echoes) -> Complexes:
        """What is read of each `echoing` channel by each echo, as [visit, port, element, echo]."""
        model, readings, hertz = self.model, self.problem.readings, self.frequency_hz
        elements = model.echoing or model.element
        assert isinstance(elements, CoupledElements)
        poses, source = readings.poses(model.geometry), Radiators(model.positions_m, elements)
        paths = echo_paths(source, model.geometry, poses, hertz, readings.ports, echoes)
        assert paths is not None
        fields = elements.far_fields(
            paths.sights.reshape(-1, 3),
            paths.waves.reshape(-1, paths.waves.shape[2]),
            paths.pickups.swapaxes(1, 2).reshape(-1, *paths.pickups.shape[1::2]),
            hertz,
        )
        return np.moveaxis(fields.reshape(len(poses), len(echoes), *fields.shape[1:]), 1, 3)

    def _direct(self, geometry: RangeGeometry) -> RangeGeometry:
        return geometry if self.model.echoing is None else geometry.without_rooms()

    @cached_property
    def slow_factors(self) -> Complexes:
        """exp(`changes`), as [visit, 1, element]."""
        shape = len(self.problem.readings.values), len(self.model.gains)
        return np.broadcast_to(np.exp(self.model.changes + 0j), shape)[:, None]

    @cached_property
    def gains(self) -> Complexes:
        """Each element's gain at each visit, as [visit, 1, element]."""
        return self.model.gains * self.slow_factors

    @cached_property
    def fields(self) -> Complexes:
        """As [visit, port, element]."""
        fields, room = (
            self.response + self.model.blur,
            self.model.geometry.room_at(self.frequency_hz),
        )
        if self.model.echoing and room and len(room.echoes):
            fields = fields + self.by_each_echo(room.echoes).sum(axis=3)
        return self.gains * fields

    @cached_property
    def values(self) -> Complexes:
        """As [visit, state, port]."""
        signal = self.drives @ self.fields.mT.astype(self.drives.dtype)
        return np.asarray(signal.astype(complex) + self.model.leakage)

    @cached_property
    def residual(self) -> Complexes:
        """Readings less `values`; without phase, the difference of their magnitudes."""
        readings = self.problem.readings
        return misfit(readings.values, self.values, readings.has_phase)

    @cached_property
    def drive_powers(self) -> Batch:
        """|drive|², as [visit, state, element]."""
        powers = np.abs(self.drives)
        return np.square(powers, out=powers)

    @cached_property
    def usual_powers(self) -> Floats:
        """The power that each reading would have on average over its elements' phases."""
        fields = (np.abs(self.fields) ** 2).mT.astype(self.drive_powers.dtype)
        return np.asarray(self.drive_powers @ fields, float)
