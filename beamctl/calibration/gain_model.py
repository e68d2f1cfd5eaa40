"""How calibration readings follow from the channels' gains and their bits' errors.

A reading is Σₙ termₙ · gain(n) · exp(Σ set bits' errors). The unknowns are the groups' gains, and
then each deep control's errors as [channel, bit].
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from beamctl.calibration.result import bits_of
from beamctl.model.controls import Codes, Control
from beamctl.model.units import Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class _DeepControl:
    """`cells` [reading, element] index a table of [element, code]; `bits` is [code, bit].

    `places` [element, bit] are where each element's errors lie among the unknowns.
    """

    control: Control
    cells: Ints
    bits: Floats
    places: Ints

    def sums(self, unknowns: Complexes) -> Complexes:
        """The sum of the set bits' unknowns, as [element, code]."""
        return np.asarray(unknowns[self.places] * self.control.reached[:, None] @ self.bits.T)

    def set_bits(self, element: int) -> Floats:
        """An element's bits in each reading, as [reading, bit]."""
        codes = self.cells[:, element] % len(self.bits)
        return np.asarray(self.bits[codes] * self.control.reached[element])


class GainModel:
    """`terms` is [reading, element]. With `leakage`, a last group adds a constant to each."""

    def __init__(
        self, terms: Complexes, group_of: Ints, leakage: bool, codes: Codes, deep: Sequence[Control]
    ) -> None:
        self.terms, self.group_of = terms, group_of
        self.leakage = float(np.abs(terms[:100]).mean()) if leakage else 0.0
        self.count = self.groups = int(group_of.max()) + 1 + leakage
        self.deep: list[_DeepControl] = []
        for control in deep:
            channel_of, size = np.maximum(control.channel_of, 0), 1 << control.bits
            cells = np.take(codes[control.kind], channel_of, axis=1).astype(np.int32, copy=False)
            cells += size * np.arange(len(channel_of), dtype=np.int32)
            places = self.count + control.bits * channel_of[:, None] + np.arange(control.bits)
            bits = bits_of(np.arange(size), control.bits).astype(float)
            self.deep.append(_DeepControl(control, cells, bits, places))
            self.count += control.channels * control.bits

    def bit_errors(self, unknowns: Complexes) -> list[Complexes]:
        """Picks out each deep control's errors, as [channel, bit]."""
        shapes = [(each.control.channels, each.control.bits) for each in self.deep]
        parts = np.split(unknowns, np.cumsum([self.groups, *map(np.prod, shapes)]))[1:]
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)]

    def by_group(self, terms: Complexes) -> Complexes:
        """Sums `terms` into what each group's gain multiplies, as [reading, group]."""
        columns = np.zeros((self.groups, len(terms)), complex)
        for group, column in zip(self.group_of, terms.T, strict=True):
            columns[group] += column
        columns[-1] += self.leakage
        return columns.T

    def at(self, unknowns: Complexes) -> "Linearized":
        terms = self.terms
        for each in self.deep:
            factors = np.exp(each.sums(unknowns)).astype(terms.dtype).ravel()[each.cells]
            terms = np.multiply(factors, terms, out=factors)
        return Linearized(self, unknowns, terms)

    @cached_property
    def element_blocks(self) -> tuple[Ints, Floats]:
        """Each element's n unknowns, and its own n × n part of JᴴJ at unit gain."""
        blocks, ones = [], np.ones((len(self.terms), 1))
        for element, terms in enumerate(self.terms.T):
            slopes = np.hstack([ones, *(each.set_bits(element) for each in self.deep)])
            blocks.append((slopes.T * np.abs(terms) ** 2) @ slopes)
        places = np.hstack([self.group_of[:, None], *(each.places for each in self.deep)])
        return places, np.array(blocks)


class Linearized:
    """The model near some `unknowns`: its `fields`, and J, their slopes [reading, unknown].

    A large J is never formed. Each element has one code in a reading, so its bits' columns are a
    sparse table of codes times a small table of bits.
    """

    def __init__(self, model: GainModel, unknowns: Complexes, terms: Complexes) -> None:
        from scipy import sparse

        self.model, self.unknowns, self._terms = model, unknowns, terms
        self._gains = unknowns[model.group_of]
        self.fields = self._of_gains(unknowns)
        rows = np.arange(len(terms) + 1, dtype=np.int32) * terms.shape[1]
        self._by_code = [
            sparse.csr_array(
                (terms.ravel(), each.cells.ravel(), rows),
                (len(terms), terms.shape[1] * len(each.bits)),
            )
            for each in model.deep
        ]

    def matrix(self) -> Complexes:
        """J itself."""
        model = self.model
        columns = np.zeros((model.count, len(self._terms)), complex)
        columns[: model.groups] = model.by_group(self._terms).T
        for each in model.deep:
            for element, field in enumerate((self._terms * self._gains).T):
                columns[each.places[element]] += field * each.set_bits(element).T
        return columns.T

    def forward(self, change: Complexes) -> Complexes:
        """J times a change in the unknowns."""
        fields = self._of_gains(change)
        for each, by_code in zip(self.model.deep, self._by_code, strict=True):
            table = each.sums(change) * self._gains[:, None]
            fields += by_code @ table.astype(by_code.dtype).ravel()
        return fields

    def adjoint(self, fields: Complexes) -> Complexes:
        """Jᴴ times a change in the readings."""
        model, conjugate = self.model, fields.conj().astype(self._terms.dtype)
        sums = np.zeros(model.count, complex)
        np.add.at(sums, model.group_of, conjugate @ self._terms)
        sums[model.groups - 1] += model.leakage * conjugate.sum()
        for each, by_code in zip(model.deep, self._by_code, strict=True):
            table = (by_code.T @ conjugate).reshape(len(self._gains), -1)
            np.add.at(
                sums, each.places, table @ each.bits * (self._gains * each.control.reached)[:, None]
            )
        return sums.conj()

    def rough_information(self) -> Any:
        """JᴴJ as a sparse matrix, without the terms between elements, which random codes cancel."""
        from scipy import sparse

        model, (places, blocks) = self.model, self.model.element_blocks
        scales = np.where(np.arange(places.shape[1]) > 0, self._gains[:, None], 1)
        values = scales.conj()[:, :, None] * blocks * scales[:, None]
        rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None])
        shape, own = (model.count, model.count), np.zeros(model.count)
        own[model.groups - 1] = len(self._terms) * model.leakage**2
        rough = sparse.csc_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)
        return rough + sparse.diags_array(own)

    def _of_gains(self, unknowns: Complexes) -> Complexes:
        model = self.model
        fields = self._terms @ unknowns[model.group_of].astype(self._terms.dtype)
        return np.asarray(fields + model.leakage * unknowns[model.groups - 1], complex)
