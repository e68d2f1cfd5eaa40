"""How the field of each place in an array gets to a probe: directly, and by any echoes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamctl.model.units import Batch, Complexes, Floats

# A fitted pattern is followed down to these cosines from boresight. A near probe at the horizon is
# a little behind some elements. Echoes come from all round, and were fitted with what lies there.
_DIRECT_COSINE, _ECHO_COSINE = -0.2, -1.0


@dataclass(frozen=True, eq=False)
class EchoPaths:
    """Each echo leaves the whole array along one of `sights` [stop, echo, 3].

    `waves` is [stop, echo, place], and `pickups` [stop, port, echo, part].
    """

    sights: Floats
    waves: Complexes
    pickups: Complexes


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The direct field leaves along `sights` [stop, place, 3], and `waves` [stop, place] carry it.

    `pickups` [stop, port, place, part] are what each port makes of each part of that field. In the
    far field all places share one sight and one pickup, so that axis has a length of 1.
    """

    sights: Floats
    waves: Complexes
    pickups: Complexes
    echoes: EchoPaths | None = None

    def of_field(self, parts: Callable[[Floats, float], Complexes]) -> Complexes:
        """What is read of one pattern at each place, as [stop, port, place].

        `parts` gives that pattern, as [..., part], from sights and the least cosine to follow.
        """
        direct = (self.pickups * parts(self.sights, _DIRECT_COSINE)[:, None]).sum(axis=-1)
        read = direct * self.waves[:, None]
        if echoes := self.echoes:
            picked = (echoes.pickups * parts(echoes.sights, _ECHO_COSINE)[:, None]).sum(axis=-1)
            read += picked @ echoes.waves
        return np.asarray(read)

    def of_shapes(
        self, shapes: Callable[[Floats], Floats], places: slice = slice(None), kind: type = complex
    ) -> Batch:
        """What is read of several patterns in each part, as [stop, port, place, part, shape].

        `shapes` gives those patterns, as [..., shape], from sights.
        """
        some = places if self.sights.shape[1] > 1 else slice(None)
        sights, waves = self.sights[:, some], self.waves[:, None, places, None]
        weights: Batch = (self.pickups[:, :, some] * waves).astype(kind)
        table = (shapes(sights) * (sights[..., 2:] >= _DIRECT_COSINE)).astype(weights.real.dtype)
        read = weights[..., None] * table[:, None, :, None]
        if echoes := self.echoes:
            picked = echoes.pickups[..., None] * shapes(echoes.sights)[:, None, :, None]
            by_echo: Batch = picked.reshape(*picked.shape[:3], -1).astype(kind)
            read += (echoes.waves[:, None, :, places].mT.astype(kind) @ by_echo).reshape(read.shape)
        return np.asarray(read)
