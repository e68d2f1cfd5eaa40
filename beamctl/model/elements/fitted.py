"""An element pattern that was fitted to readings: the bench's own, plus smooth corrections.

Each part of the field, in the direction (u, v, w), is

    share · stated(u, v, w) + Σ terms[h, k] · harmonicₕ(u, v) · Tₖ(w)

where Tₖ is Chebyshev's polynomial, so that Tₖ(w) = cos kθ, and the harmonics are 1, and then the
real and imaginary parts of (u + jv)ᵐ = sinᵐθ · exp(jmφ) for m = 1, 2, …. These span the same
patterns as spherical harmonics do.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import chebyshev

from beamctl.model.interpolation import at_frequency
from beamctl.model.units import Complexes, Document, Floats, from_pairs, to_pairs

if TYPE_CHECKING:
    from beamctl.model.elements.element import Element

# Where the stated pattern is under this share of its peak, a ratio to it is not believed.
_FAINT = 0.05
# Format 2 had 18 fixed shapes. Each was a harmonic times a power of (1 − w).
_FORMAT_2_HARMONICS = (0, 0, 1, 2, 0, 0, 1, 2, 4, 3, 4, 3, 4, 3, 8, 7, 8, 7)
_FORMAT_2_POWERS = (0, 1, 0, 0, 2, 3, 1, 1, 0, 0, 1, 1, 2, 2, 0, 0, 1, 1)


def harmonics(u: Floats, v: Floats, count: int) -> Floats:
    """The first `count` harmonics, which is an odd number, as [..., harmonic]."""
    table, power = np.ones((count, *np.shape(u))), np.ones(np.shape(u), complex)
    for row in range(1, count, 2):
        power = power * (u + 1j * v)
        table[row], table[row + 1] = power.real, power.imag
    return np.moveaxis(table, 0, -1)


@dataclass(frozen=True, eq=False)
class FittedElement:
    """`terms` is [frequency, part, harmonic, k], and `shares` of `stated` are [frequency, part].

    `polarizations` [part, 2] are each part's x and y by Ludwig's third definition. They are None
    for one part that was read by a probe turned to suit the array, so that its own is unknown.
    """

    frequencies_hz: Floats
    terms: Complexes
    polarizations: Complexes | None = None
    stated: "Element | None" = None
    shares: Complexes | None = None

    def parts(
        self, u: Floats, v: Floats, w: Floats, frequency_hz: float, least_cosine: float = 0.0
    ) -> Complexes:
        """The field as [..., part]. The fit is followed as far back as `least_cosine`."""
        u, v, w = np.broadcast_arrays(u, v, w)
        if not (behind := w < least_cosine - 1e-12).any():
            return self._in_front(u, v, w, frequency_hz)
        parts = np.zeros((*w.shape, self.terms.shape[1]), complex)
        parts[~behind] = self._in_front(u[~behind], v[~behind], w[~behind], frequency_hz)
        parts[behind] = self._behind(u[behind], v[behind], w[behind], frequency_hz)
        return parts

    def amplitude(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Floats:
        return np.asarray(np.linalg.norm(self.parts(u, v, w, frequency_hz), axis=-1))

    def at_boresight(self, frequency_hz: float) -> Complexes:
        return self._in_front(np.zeros(1), np.zeros(1), np.ones(1), frequency_hz).ravel()

    def phase(self, parts: Complexes, frequency_hz: float) -> Complexes:
        """The phase of some of its `parts` against that at boresight, as a factor."""
        along = parts @ self.at_boresight(frequency_hz).conj() + 1e-150
        return np.asarray(along / np.abs(along))

    def to_dict(self) -> Document:
        return {
            "pattern": "fitted",
            "frequencies_hz": self.frequencies_hz.tolist(),
            "terms": to_pairs(self.terms),
            "polarizations": None if self.polarizations is None else to_pairs(self.polarizations),
            "stated": self.stated and self.stated.to_dict(),
            "shares": None if self.shares is None else to_pairs(self.shares),
        }

    @classmethod
    def from_dict(cls, stored: Document, stated: "Element | None") -> "FittedElement":
        frequencies, terms = np.array(stored["frequencies_hz"], float), from_pairs(stored["terms"])
        count, parts, harmonic_count, _ = terms.shape
        if count != len(frequencies) or parts > 2 or harmonic_count % 2 == 0:
            raise ValueError("the terms have another shape")
        polarizations = stored["polarizations"] and from_pairs(stored["polarizations"])
        return cls(
            frequencies,
            terms,
            None if polarizations is None else polarizations.reshape(parts, 2),
            stated,
            None if stated is None else from_pairs(stored["shares"]).reshape(count, parts),
        )

    def _in_front(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Complexes:
        terms = at_frequency(self.terms, self.frequencies_hz, frequency_hz)
        count, harmonic_count, degrees = terms.shape
        # Real and imaginary parts go side by side, so that the large tables stay real.
        flat = np.ascontiguousarray(terms.T).view(float).reshape(degrees, -1)
        by_harmonic = chebyshev.chebvander(w.ravel(), degrees - 1) @ flat
        sums = np.einsum(
            "nh,nhp->np",
            harmonics(u.ravel(), v.ravel(), harmonic_count),
            by_harmonic.reshape(w.size, harmonic_count, 2 * count),
        )
        parts = np.ascontiguousarray(sums).view(complex).reshape(*w.shape, count)
        if self.stated is None or self.shares is None:
            return parts
        shares = at_frequency(self.shares, self.frequencies_hz, frequency_hz)
        return np.asarray(parts + self.stated.amplitude(u, v, w, frequency_hz)[..., None] * shares)

    def _behind(self, u: Floats, v: Floats, w: Floats, frequency_hz: float) -> Complexes:
        """Nothing was read there, so it is the stated pattern, scaled to meet the fitted one."""
        if (
            self.stated is None
            or not (behind := self.stated.amplitude(u, v, w, frequency_hz)).any()
        ):
            return np.zeros((len(w), self.terms.shape[1]), complex)
        phi = np.arctan2(v, u)
        horizon = np.cos(phi), np.sin(phi), np.zeros(len(w))
        stated = self.stated.amplitude(*horizon, frequency_hz)[:, None]
        peak = self.stated.amplitude(np.zeros(1), np.zeros(1), np.ones(1), frequency_hz)[0]
        # The least-squares ratio at the horizon, drawn towards that at boresight where it is faint.
        products = self._in_front(*horizon, frequency_hz) * stated
        products += _FAINT**2 * peak * self.at_boresight(frequency_hz)
        return np.asarray(behind[:, None] * products / (stated**2 + (_FAINT * peak) ** 2 + 1e-300))


def from_format_2(strengths: Complexes, frequencies_hz: Floats) -> FittedElement:
    """The same pattern as `strengths` [frequency, part, shape] of the 18 shapes gave."""
    count, parts, _ = strengths.shape
    shape = count, parts, max(_FORMAT_2_HARMONICS) + 1, max(_FORMAT_2_POWERS) + 1
    terms = np.zeros(shape, complex)
    for strength, harmonic, power in zip(
        np.moveaxis(strengths, 2, 0), _FORMAT_2_HARMONICS, _FORMAT_2_POWERS, strict=True
    ):
        terms[:, :, harmonic, : power + 1] += strength[..., None] * chebyshev.chebpow(
            [1, -1], power
        )
    return FittedElement(frequencies_hz, terms, np.eye(2, dtype=complex) if parts == 2 else None)
