"""A real board: its edges radiate, and so do a channel's neighbours, in modes of their own."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import FieldSlopes, Part, Prior, rms
from beamctl.calibration.effects.coupling import coupled
from beamctl.calibration.prediction import BenchModel, Prediction
from beamctl.model.elements.coupled import Board, own_shapes
from beamctl.model.units import Complexes, Floats, Ints, to_db

# In wavelengths: how far beyond the outermost elements the rim's rings lie, and their step.
_MARGINS, _STEP = (0.3, 0.8), 0.45
# Each place has so many of `own_shapes` in each part. Its neighbours' phases give the others.
_SHAPES = 2
# Before anything is learnt, at half a wavelength. A wave along the board falls as 1 / distance.
_SPREAD = 0.03
_BANDS = (0.85, 1.6, 3.0)
# The unknowns of all the channels together, and the fewest places that one channel drives.
_MOST_UNKNOWNS, _LEAST_PLACES = 9000, 4
# Beyond so many slopes they are kept in single precision, which halves the time of a step.
_MOST_DOUBLE_SLOPES = 300_000
_WORTH_A_WORD_DB = -40.0


@dataclass(frozen=True, eq=False)
class BoardRadiation:
    """Its unknowns [element, k × part × shape] are the strengths of a `Board` with these places."""

    rim_m: Floats
    driven: Ints
    prior: Prior
    name: str = "board"
    part: Part = "design"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        board = Board(self.rim_m, self.driven, unknowns.reshape(1, *self.driven.shape, -1, _SHAPES))
        return replace(model, element=replace(coupled(model), board=board))

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        is_large = at.fields[..., 0].size * unknowns.size > _MOST_DOUBLE_SLOPES
        shapes = at.arrivals.of_shapes(
            lambda sights: own_shapes(sights)[..., :_SHAPES],
            kind=np.complex64 if is_large else np.complex128,
        )
        shapes = np.take(shapes, self.driven, axis=2)
        return FieldSlopes(
            at.gains, shapes.reshape(*shapes.shape[:3], -1), np.arange(len(unknowns))
        )

    def share(self, unknowns: Complexes, fitted: Prediction) -> float:
        """How much of the channels' fields this gives, as an RMS ratio."""
        slopes = self.slopes(fitted, unknowns)
        fields = slopes.scale * np.einsum("vpnk,nk->vpn", slopes.shapes, unknowns)
        return rms(fields) / rms(fitted.fields)

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str | None:
        if (level_db := float(to_db(self.share(unknowns, fitted)))) < _WORTH_A_WORD_DB:
            return None
        return f"the board and its edges radiate about {-level_db:.0f} dB under the elements"


def board_radiation(positions_m: Floats, wavelength_m: float, parts: int) -> BoardRadiation:
    """Each channel drives as many of the nearest places as the fit has room for."""
    elements = positions_m / wavelength_m
    rings = [elements, *(_around(elements, margin) for margin in _MARGINS)]
    places, ring_of = np.vstack(rings), np.repeat(range(len(rings)), [len(each) for each in rings])
    apart = np.linalg.norm(elements[:, None] - places, axis=-1)
    count = max(_MOST_UNKNOWNS // (len(elements) * parts * _SHAPES), _LEAST_PLACES)
    driven = np.argsort(apart, axis=1, kind="stable")[:, 1 : count + 1]
    apart = np.take_along_axis(apart, driven, axis=1)[..., None, None]
    kinds = np.broadcast_arrays(
        ring_of[driven][..., None, None],
        np.digitize(apart, _BANDS),
        np.arange(parts)[:, None],
        np.arange(_SHAPES),
    )
    groups = np.ravel_multi_index(kinds, (len(rings), len(_BANDS) + 1, parts, _SHAPES))
    spreads = np.broadcast_to(_SPREAD * 0.5 / np.maximum(apart, 0.4), groups.shape)
    prior = Prior(spreads.reshape(len(elements), -1), groups.reshape(len(elements), -1), most=10)
    return BoardRadiation(places[len(elements) :] * wavelength_m, driven, prior)


def _around(places: Floats, margin: float) -> Floats:
    """Points a `margin` beyond the ends of a line, or in even steps round any other array."""
    from scipy.spatial import ConvexHull

    centre = places.mean(axis=0)
    _, sizes, (along, _) = np.linalg.svd((places - centre).T @ (places - centre))
    if sizes[1] <= 1e-9 * sizes[0]:
        ends = (places - centre) @ along
        return np.asarray(centre + np.outer([ends.min() - margin, ends.max() + margin], along))
    corners = places[ConvexHull(places).vertices] @ [1, 1j]
    points = (corners[:, None] + margin * np.exp(2j * np.pi * np.arange(32) / 32)).ravel()
    outline = points[ConvexHull(np.column_stack([points.real, points.imag])).vertices]
    outline = np.append(outline, outline[0])
    lengths = np.append(0, np.cumsum(np.abs(np.diff(outline))))
    even = np.linspace(0, lengths[-1], int(np.ceil(lengths[-1] / _STEP)), endpoint=False)
    points = np.interp(even, lengths, outline)
    return np.column_stack([points.real, points.imag])
