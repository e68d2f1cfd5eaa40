"""The noise in a cut, estimated from the cut itself.

A pattern is smooth from one stop to the next and noise is not, so the part of five neighbouring
readings that no cubic fits is noise. Where the steps are too coarse for that, some of the pattern
is counted too, and the estimate errs on the high side.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from beamctl.model.units import Complexes, Floats

_WINDOW, _LEAST_WINDOWS = 5, 4
# The median size of a standard normal variable.
_MEDIAN_SIZE = 0.6745
# Levels, as shares of the peak, at which the two kinds of noise may be equal.
_CROSSOVERS = np.geomspace(1e-4, 30, 14)[:, None]
# Noise alone scatters a magnitude this many times less than it does each part of the field.
_RAYLEIGH = 1.53
_TOP = 10 ** (-10 / 20)


@dataclass(frozen=True)
class Noise:
    """Standard deviations of a magnitude: a share of it, and a `floor` in its own unit."""

    relative: float = 0.0
    floor: float = 0.0

    def at(self, levels: ArrayLike) -> Floats:
        return np.asarray(np.hypot(self.relative * np.asarray(levels), self.floor))


def estimate_noise(
    angles_deg: Floats, values: NDArray[Any], predicted: Complexes | None = None
) -> Noise:
    """Estimates the noise of magnitudes or complex readings at distinct, rising angles.

    Taking away a prediction on the same scale leaves less pattern to be mistaken for noise.
    """
    levels, peak = np.abs(values), max(float(np.abs(values).max()), 1e-300)
    if len(angles_deg) < _WINDOW + _LEAST_WINDOWS - 1:
        left = levels if predicted is None else levels - np.abs(predicted)
        return Noise(0.0, float(np.sqrt(np.mean(left**2))))
    filters = _cubic_filters(angles_deg)
    near = np.sqrt((filters**2 * sliding_window_view(levels / peak, _WINDOW) ** 2).sum(axis=1))

    def fitted(*series: NDArray[Any]) -> Noise:
        rough = [
            (filters * sliding_window_view(each / peak, _WINDOW)).sum(axis=1) for each in series
        ]
        least = min(rough, key=lambda each: float(np.median(np.abs(each))))
        parts = [least.real, least.imag] if np.iscomplexobj(least) else [least]
        relative, floor = _two_kinds(np.abs(np.concatenate(parts)), np.tile(near, len(parts)))
        return Noise(relative, floor * peak)

    noise = fitted(levels) if predicted is None else fitted(levels, levels - np.abs(predicted))
    if np.iscomplexobj(values):
        series = [values]
        if predicted is not None:
            path = np.vdot(predicted, values) / max(
                float(np.vdot(predicted, predicted).real), 1e-300
            )
            series.append(values - path * predicted)
        noise = Noise(noise.relative, min(fitted(*series).floor, _RAYLEIGH * noise.floor))
    return _no_more_than_at_the_top(noise, filters, levels / peak, peak)


def _cubic_filters(angles_deg: Floats) -> Floats:
    """For each window, the weights of unit length that cancel any cubic: a divided difference."""
    windows = sliding_window_view(angles_deg, _WINDOW)
    weights = 1 / (windows[:, :, None] - windows[:, None, :] + np.eye(_WINDOW)).prod(axis=2)
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True))


def _two_kinds(sizes: Floats, levels: Floats) -> tuple[float, float]:
    """Fits σ² = (relative · level)² + floor², with Student's t, which forgives nulls' corners."""
    shapes = np.hypot(levels, _CROSSOVERS)
    scales = np.maximum(np.median(sizes / shapes, axis=1, keepdims=True) / _MEDIAN_SIZE, 1e-30)
    spreads = scales * shapes
    best = (np.log(spreads) + 2.5 * np.log1p((sizes / spreads) ** 2 / 4)).sum(axis=1).argmin()
    return float(scales[best, 0]), float(scales[best, 0] * _CROSSOVERS[best, 0])


def _no_more_than_at_the_top(noise: Noise, filters: Floats, levels: Floats, peak: float) -> Noise:
    """A main lobe is nearly a parabola in dB, so it bounds the noise even at coarse steps."""
    windows = sliding_window_view(levels, _WINDOW)
    high = windows.min(axis=1) > _TOP
    if high.sum() < 2:
        return noise
    rough = (filters[high] * np.log(windows[high])).sum(axis=1)
    # Overlapping windows are far from independent, so the bound is a generous one.
    most = float(np.sqrt(np.mean(rough**2))) * (1 + 6 / np.sqrt(high.sum()))
    return Noise(min(noise.relative, most), min(noise.floor, most * peak))
