"""An element pattern known over θ and φ, and perhaps for each element where it stands."""

import base64
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamctl.model.interpolation import bracket
from beamctl.model.units import Complexes, Document, Floats


@dataclass(frozen=True, eq=False)
class MeasuredGrid:
    """`amplitudes` is [frequency, θ, φ], with φ in [0, 360). Beyond the last θ nothing radiates.

    `embedded` is [frequency, θ, φ, element]: each element's own complex pattern over that
    amplitude, with its phase taken from the element's position.
    """

    thetas_deg: Floats
    phis_deg: Floats
    amplitudes: Floats
    frequencies_hz: Floats | None = None
    embedded: NDArray[np.complex64] | None = None
    source: str = "the element pattern"

    def amplitude(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Floats:
        inside = np.degrees(np.arctan2(np.hypot(u, v), w)) <= self.thetas_deg[-1] + 1e-9
        return np.asarray(self._interpolated(self.amplitudes, u, v, w, frequency_hz) * inside)

    def departures(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Complexes:
        """How each element's own pattern departs from the common one, as [..., element]."""
        assert self.embedded is not None
        return self._interpolated(self.embedded, u, v, w, frequency_hz)

    def _interpolated(
        self, table: NDArray[Any], u: Floats, v: Floats, w: Floats, frequency_hz: float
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
                ]
                total = total + corner * (nearness if table.ndim == 3 else nearness[..., None])
        return np.asarray(total)

    def to_dict(self) -> Document:
        """The embedded patterns are many, so they go as compressed little-endian complex64."""
        packed = (
            None
            if self.embedded is None
            else zlib.compress(self.embedded.astype("<c8").tobytes(), 1)
        )
        return {
            "pattern": "measured_grid",
            "thetas_deg": self.thetas_deg.tolist(),
            "phis_deg": self.phis_deg.tolist(),
            "amplitudes": self.amplitudes.tolist(),
            "frequencies_hz": None if self.frequencies_hz is None else self.frequencies_hz.tolist(),
            "embedded_zlib_base64": packed and base64.b64encode(packed).decode(),
        }

    @classmethod
    def from_dict(cls, stored: Document) -> "MeasuredGrid":
        amplitudes = np.array(stored["amplitudes"])
        packed = stored["embedded_zlib_base64"]
        frequencies = stored["frequencies_hz"]
        embedded = packed and np.frombuffer(
            zlib.decompress(base64.b64decode(packed)), "<c8"
        ).reshape(*amplitudes.shape, -1)
        return cls(
            np.array(stored["thetas_deg"]),
            np.array(stored["phis_deg"]),
            amplitudes,
            frequencies and np.array(frequencies),
            embedded,
        )
