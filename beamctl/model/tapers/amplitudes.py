"""Amplitude tapers, on lines, grids and arbitrary positions."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamctl.model.geometry import distinct
from beamctl.model.spec import Count, Level, Number, Spec, suggest
from beamctl.model.tapers.differences import BAYLISS_RANGE_DB, bayliss, zolotarev
from beamctl.model.tapers.sums import chebyshev, circular_taylor, taylor
from beamctl.model.units import FLOOR_DB, UV, Floats, to_db

# Each difference taper, and the sum taper that goes across it on a plane.
_DIFFERENCE_KINDS = {"zolotarev": "chebyshev", "bayliss": "taylor"}
_LEVELLED_KINDS = {"taylor", "circular_taylor", "chebyshev", *_DIFFERENCE_KINDS}
_PLAIN_WINDOWS = {
    *("barthann", "bartlett", "blackman", "blackmanharris", "bohman", "boxcar", "cosine"),
    *("flattop", "hamming", "hann", "lanczos", "nuttall", "parzen", "triang"),
}
_SHAPED_WINDOWS = {
    "kaiser": "beta",
    "gaussian": "standard deviation, in elements",
    "tukey": "tapered share",
    "dpss": "time-half-bandwidth product",
    "general_hamming": "alpha",
}
_TOLERATED_DB = 1.0
_KINDS = {"uniform", *_LEVELLED_KINDS, *_PLAIN_WINDOWS, *_SHAPED_WINDOWS}


class Taper(Spec):
    kind: str = "uniform"
    sidelobe_db: Level | None = None
    nbar: Annotated[Count, Field(le=100)] | None = None
    parameter: Annotated[Number, Field(gt=0, le=500)] | None = None
    axis: Literal["x", "y"] | None = None

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        kind = self.kind
        if kind not in _KINDS:
            raise ValueError(f"unknown kind `{kind}`; {suggest(kind, _KINDS)}")
        takes = {
            "sidelobe_db": kind in _LEVELLED_KINDS,
            "nbar": kind in ("taylor", "circular_taylor", "bayliss"),
            "axis": kind in _DIFFERENCE_KINDS,
            "parameter": kind in _SHAPED_WINDOWS,
        }
        for key in self.given(*takes):
            if not takes[key]:
                raise ValueError(f"a {kind} taper has no `{key}`; remove it, or change `kind`")
        if kind in _SHAPED_WINDOWS and self.parameter is None:
            raise ValueError(f"a {kind} taper needs `parameter`: its {_SHAPED_WINDOWS[kind]}")
        if kind in _LEVELLED_KINDS:
            low, high = BAYLISS_RANGE_DB if kind == "bayliss" else (5, 120)
            if self.sidelobe_db is None or not low <= -self.sidelobe_db <= high:
                raise ValueError(f"a {kind} taper needs `sidelobe_db`, from -{low} to -{high}")
        return self

    @property
    def is_difference(self) -> bool:
        return self.kind in _DIFFERENCE_KINDS


def line_taper(taper: Taper, count: int) -> Floats:
    """Weights for `count` equally spaced elements, with the largest at 1."""
    if taper.kind == "uniform" or count == 1:
        return np.ones(count)
    level = abs(taper.sidelobe_db or 0.0)
    if taper.kind == "zolotarev":
        weights = zolotarev(count, level)
    elif taper.kind == "bayliss":
        weights = bayliss(count, level, taper.nbar or 5)
    elif taper.kind == "taylor":
        weights = taylor(count, level, taper.nbar or 4)
    elif taper.kind == "chebyshev":
        weights = chebyshev(count, level)
    else:
        from scipy.signal import windows

        shape = [] if taper.parameter is None else [taper.parameter]
        weights = getattr(windows, taper.kind)(count, *shape)
    return np.asarray(weights / max(np.abs(weights).max(), 1e-300))


def aperture_taper(taper: Taper, positions: Floats, at: Floats | None = None) -> Floats:
    """The product of a taper along x and one along y, at each element or else at the points `at`.

    A difference taper is odd along its `axis`. A circular one depends on the radius alone.
    """
    at = positions if at is None else at
    if taper.kind == "circular_taylor":
        radii = np.linalg.norm(at - positions.mean(axis=0), axis=1) / disc_radius(positions)
        weights = circular_taylor(np.minimum(radii, 1), -(taper.sidelobe_db or 0), taper.nbar or 4)
        return np.asarray(weights / np.abs(weights).max())
    axes = _by_axis(taper, positions)
    weights = _along(axes[0], positions[:, 0], at[:, 0]) * _along(
        axes[1], positions[:, 1], at[:, 1]
    )
    return np.asarray(weights / max(np.abs(weights).max(), 1e-300))


def difference_axis(taper: Taper, positions: Floats) -> UV:
    """Its own `axis`; or else x, unless the elements share one x."""
    is_x = np.ptp(positions[:, 0]) > 0 if taper.axis is None else taper.axis == "x"
    return (1.0, 0.0) if is_x else (0.0, 1.0)


def disc_radius(positions: Floats) -> float:
    """The radius of the evenly filled disc that has the same mean square radius."""
    return float(np.sqrt(2 * positions.var(axis=0).sum())) or 1.0


def shortfall_warnings(taper: Taper, positions: Floats) -> list[str]:
    """Says so if the taper itself, on these even rows and columns, misses its design level."""
    # The other two kinds that have a level hold it exactly.
    if taper.kind not in ("taylor", "bayliss") or (level := taper.sidelobe_db) is None:
        return []
    reached = FLOOR_DB
    for own, axis in zip(_by_axis(taper, positions), positions.T, strict=True):
        weights = line_taper(own, len(distinct(axis)[0]))
        levels = np.abs(np.fft.rfft(weights, 64 * len(weights)))
        top = int(levels.argmax())
        if (rising := np.flatnonzero(np.diff(levels[top:]) > 1e-12)).size:
            reached = max(reached, float(to_db(levels[top + rising[0] :].max() / levels[top])))
    if reached <= level + _TOLERATED_DB:
        return []
    # Taylor's own rule for the least n̄ that holds a level.
    least = int(np.ceil(2 * (np.arccosh(10 ** (-level / 20)) / np.pi) ** 2 + 0.5))
    exact = "zolotarev" if taper.is_difference else "chebyshev"
    more = f"raise `nbar` to {least} or more" if (taper.nbar or 4) < least else "use more elements"
    return [
        f"this {taper.kind} taper reaches only {reached:.1f} dB of its {level:g} dB design level; "
        f'{more}, or use kind = "{exact}"'
    ]


def is_regular(positions: Floats) -> bool:
    """Whether the positions fill an evenly spaced line or grid, as the tapers assume."""
    xs, ys = (distinct(positions[:, axis])[0] for axis in (0, 1))
    return _evenly_spaced(xs) and _evenly_spaced(ys) and len(xs) * len(ys) == len(positions)


def _by_axis(taper: Taper, positions: Floats) -> tuple[Taper, Taper]:
    across = taper.model_copy(update={"kind": _DIFFERENCE_KINDS.get(taper.kind, taper.kind)})
    return (taper, across) if difference_axis(taper, positions)[0] else (across, taper)


def _evenly_spaced(values: Floats) -> bool:
    gaps = np.diff(values)
    return bool(gaps.size == 0 or np.ptp(gaps) <= 1e-3 * gaps.mean())


def _along(taper: Taper, aperture: Floats, at: Floats) -> Floats:
    values, places = distinct(at)
    if _evenly_spaced(values):
        return line_taper(taper, len(values))[places]
    count = len(distinct(aperture)[0])
    even = np.linspace(aperture.min(), aperture.max(), count)
    return np.asarray(np.interp(at, even, line_taper(taper, count)))
