"""The random numbers that make one design, and each unit that is built to it."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from beamctl.model.units import Floats

# A name's place fixes its numbers, so a new one goes at the end.
Stream: TypeAlias = Literal[
    "gain",
    "phase",
    "delay",
    "phase bits",
    "attenuator bits",
    "noise",
    "states",
    "mismatch",
    "amplifier",
    "warming",
    "patches",
]


class Draws:
    """Each kind of error has its own stream, so switching one on leaves the others as they were.

    With `trials` set, every draw has that many rows, each of another design and unit.
    """

    def __init__(self, seed: int, unit: int = 0) -> None:
        self._seed = seed
        self._unit_key = (unit,) if unit else ()
        self._streams: dict[tuple[int, ...], np.random.Generator] = {}
        self.trials: int | None = None

    def of_unit(self, name: Stream, *shape: int) -> Floats:
        """Standard normal numbers that differ from one unit to the next."""
        return self._normal(self.stream(name), shape)

    def of_design(self, name: Stream, *shape: int) -> Floats:
        """Standard normal numbers that all units share."""
        return self._normal(self._stream(name, (0,)), shape)

    def stream(self, name: Stream) -> np.random.Generator:
        """This unit's generator."""
        return self._stream(name, self._unit_key)

    def _stream(self, name: Stream, owner: tuple[int, ...]) -> np.random.Generator:
        key = (get_args(Stream).index(name), *owner)
        if key not in self._streams:
            sequence = np.random.SeedSequence(self._seed, spawn_key=key)
            self._streams[key] = np.random.default_rng(sequence)
        return self._streams[key]

    def _normal(self, stream: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return stream.standard_normal(shape if self.trials is None else (self.trials, *shape))
