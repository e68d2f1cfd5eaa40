"""An element pattern known over θ and φ, and perhaps for each element where it stands."""

import base64
import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.model.interpolation import bracket
from beamctl.model.units import Complexes, Document, Floats, Ints

# Measured numbers hardly pack at all, and a table that is mostly zeros by far less than this.
_MOST_INFLATION, _ALWAYS_UNPACKED_BYTES = 100, 1 << 24


@dataclass(frozen=True, eq=False)
class MeasuredGrid:
    """`amplitudes` is [frequency, θ, φ], with φ in [0, 360). Beyond the last θ nothing radiates.

    `embedded` is [frequency, θ, φ, element]: each element's own complex pattern over that
    amplitude, with its phase taken from the element's position. `components` is likewise
    [frequency, θ, φ, element or 1, 2]: both polarisations, x and y by Ludwig's third definition.
    """

    thetas_deg: Floats
    phis_deg: Floats
    amplitudes: Floats
    frequencies_hz: Floats | None = None
    embedded: NDArray[np.complex64] | None = None
    source: str = "the element pattern"
    components: NDArray[np.complex64] | None = None

    def amplitude(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Floats:
        inside = np.degrees(np.arctan2(np.hypot(u, v), w)) <= self.thetas_deg[-1] + 1e-9
        return np.asarray(self._interpolated(self.amplitudes, u, v, w, frequency_hz) * inside)

    def departures(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Complexes:
        """How each element's own pattern departs from the common one, as [..., element]."""
        assert self.embedded is not None
        return self._interpolated(self.embedded, u, v, w, frequency_hz)

    def own_departures(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Complexes:
        """The same, where the directions are [..., element]: one for each element."""
        assert self.embedded is not None
        return self._interpolated(self.embedded, u, v, w, frequency_hz, np.arange(u.shape[-1]))

    def polarizations(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Complexes:
        """The `components` in some directions, as [..., element or 1, 2]."""
        assert self.components is not None
        return self._interpolated(self.components, u, v, w, frequency_hz)

    def _interpolated(
        self,
        table: NDArray[Any],
        u: Floats,
        v: Floats,
        w: Floats,
        frequency_hz: float,
        *elements: Ints,
    ) -> NDArray[Any]:
        theta, phi = np.degrees(np.arctan2(np.hypot(u, v), w)), np.degrees(np.arctan2(v, u))
        count, first = len(self.phis_deg), self.phis_deg[0]
        row = np.asarray(np.interp(theta, self.thetas_deg, np.arange(len(self.thetas_deg))))
        column = np.interp(
            (phi - first) % 360 + first, [*self.phis_deg, first + 360], np.arange(count + 1)
        )
        below, above, share = (
            (0, 0, 0.0)
            if self.frequencies_hz is None
            else bracket(self.frequencies_hz, frequency_hz, self.source)
        )
        total: Any = 0.0
        for sheet, weight in ((below, 1 - share), (above, share))[: 1 + (share > 0)]:
            for down, across in ((0, 0), (0, 1), (1, 0), (1, 1)):
                nearness = np.abs(1 - down - row % 1) * np.abs(1 - across - column % 1) * weight
                corner = table[
                    sheet,
                    np.minimum(row.astype(int) + down, len(self.thetas_deg) - 1),
                    (column.astype(int) + across) % count,
                    *elements,
                ]
                total = total + (corner.T * nearness.T).T
        return np.asarray(total)

    def to_dict(self) -> Document:
        return {
            "pattern": "measured_grid",
            "thetas_deg": self.thetas_deg.tolist(),
            "phis_deg": self.phis_deg.tolist(),
            "amplitudes": self.amplitudes.tolist(),
            "frequencies_hz": None if self.frequencies_hz is None else self.frequencies_hz.tolist(),
            "embedded_zlib_base64": packed_text(self.embedded),
            "components_zlib_base64": packed_text(self.components),
        }

    @classmethod
    def from_dict(cls, stored: Document) -> "MeasuredGrid":
        amplitudes = np.array(stored["amplitudes"])
        frequencies = stored["frequencies_hz"]
        embedded, components = (
            None
            if (text := stored.get(f"{name}_zlib_base64")) is None
            else unpacked_text(text, *amplitudes.shape, -1, *parts)
            for name, parts in (("embedded", ()), ("components", (2,)))
        )
        return cls(
            np.array(stored["thetas_deg"]),
            np.array(stored["phis_deg"]),
            amplitudes,
            frequencies and np.array(frequencies),
            embedded,
            components=components,
        )


def packed_text(table: NDArray[Any] | None) -> str | None:
    """A large complex table for JSON: compressed little-endian complex64, in base 64."""
    if table is None:
        return None
    return base64.b64encode(zlib.compress(table.astype("<c8").tobytes(), 1)).decode()


def unpacked_text(text: str, *shape: int) -> NDArray[np.complex64]:
    """Unpacks no more than `shape` holds, nor than a true table packed into `text` could."""
    most = _MOST_INFLATION * len(text) + _ALWAYS_UNPACKED_BYTES
    if min(shape) > 0:
        most = min(most, math.prod(shape) * np.dtype("<c8").itemsize)
    content = zlib.decompressobj().decompress(base64.b64decode(text), most + 1)
    if len(content) > most:
        raise ValueError("the packed table is larger than its shape")
    return np.frombuffer(content, "<c8").reshape(shape)
