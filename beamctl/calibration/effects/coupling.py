"""Coupling: the share of each channel's signal that the other elements radiate.

Channel n puts the current coupling[n, m] on place m, and coupling[n, n] stays 1. Pairs of elements
that lie the same step apart are coupled much alike, so the usual coupling at each step is one
effect, and each pair's departure from it another. That is why a stop needs far fewer states than
there are channels.
"""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.effects.base import FieldSlopes, Part, Prior
from beamctl.calibration.prediction import BenchModel, Prediction
from beamctl.model.elements.coupled import CoupledElements
from beamctl.model.units import Complexes, Floats, Ints, to_db

# Before anything is learnt, at half a wavelength: -16 dB, as between neighbouring patches or
# dipoles. It falls as 1 / distance, which is the slowest that a wave along the board does.
_NEIGHBOUR_SPREAD, _NEAREST_WAVELENGTHS = 0.15, 0.4
# A pair is at first expected to depart from the usual by this share of that.
_DEPARTURE_SHARE = 0.1
# Coupling within each of these bands of distance, in wavelengths, has its spread learnt together.
_BANDS = (0.85, 1.6, 3.0)
_MOST_NEIGHBOURS, _MOST_STEPS = 80, 60
# A step that fewer ordered pairs share says little of any other.
_LEAST_PAIRS = 4


@dataclass(frozen=True, eq=False)
class UsualCoupling:
    """Its unknowns are the coupling at each step, which is the same both ways by reciprocity.

    `partners` [element, way, step] is the place that lies a step away, or -1 where there is none.
    """

    partners: Ints
    prior: Prior
    name: str = "usual coupling"
    part: Part = "design"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        places = self.partners.reshape(len(self.partners), -1)
        return _with_coupling(model, places, np.tile(unknowns, 2))

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        lone = np.pad(lone_fields(at), ((0, 0), (0, 0), (0, 1))).astype(at.drives.dtype)
        ahead, back = self.partners.swapaxes(0, 1)
        return FieldSlopes(at.gains, np.take(lone, ahead, axis=2) + np.take(lone, back, axis=2))

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> None:
        return None


@dataclass(frozen=True, eq=False)
class PairCoupling:
    """Its unknowns are what each element adds to the coupling to its `neighbours` [element, k]."""

    neighbours: Ints
    prior: Prior
    name: str = "coupling"
    part: Part = "design"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        return _with_coupling(model, self.neighbours, unknowns)

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        shapes = np.take(lone_fields(at).astype(at.drives.dtype), self.neighbours, axis=2)
        return FieldSlopes(at.gains, shapes, np.arange(len(self.neighbours)))

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str:
        coupling = np.take_along_axis(coupled(fitted.model).coupling[0], self.neighbours, axis=1)
        level_db = to_db(np.median(np.abs(coupling).max(axis=1)))
        return f"a channel drives its most strongly coupled neighbour at {level_db:.0f} dB"


def coupling_effects(positions_wavelengths: Floats) -> list[UsualCoupling | PairCoupling]:
    steps = positions_wavelengths @ [1, 1j]
    steps = (steps[None] - steps[:, None]).round(3)
    neighbours = np.argsort(np.abs(steps), axis=1, kind="stable")[:, 1 : _MOST_NEIGHBOURS + 1]
    prior = _prior(np.take_along_axis(np.abs(steps), neighbours, axis=1))
    is_ahead = (steps.real > 0) | ((steps.real == 0) & (steps.imag > 0))
    distinct, counts = np.unique(steps[is_ahead], return_counts=True)
    common = sorted(distinct[2 * counts >= _LEAST_PAIRS], key=abs)[:_MOST_STEPS]
    if not common:
        return [PairCoupling(neighbours, prior)]
    partners = np.full((len(steps), 2, len(common)), -1)
    for index, step in enumerate(common):
        first, second = np.nonzero(steps == step)
        partners[first, 0, index], partners[second, 1, index] = second, first
    prior = replace(
        prior, spreads=_DEPARTURE_SHARE * prior.spreads, most=prior.most / _DEPARTURE_SHARE
    )
    return [
        UsualCoupling(partners, replace(_prior(np.abs([common])), most=1.0)),
        PairCoupling(neighbours, prior),
    ]


def coupled(model: BenchModel) -> CoupledElements:
    """The elements of a model that is being characterized, which hold at one frequency."""
    assert isinstance(model.element, CoupledElements)
    return model.element


def lone_fields(at: Prediction) -> Complexes:
    """What is read of unit current at each place, as [visit, port, place]."""
    return coupled(at.model).lone_fields(at.arrivals, at.frequency_hz)


def _prior(distances_wavelengths: Floats) -> Prior:
    falls = 0.5 / np.maximum(distances_wavelengths, _NEAREST_WAVELENGTHS)
    return Prior(_NEIGHBOUR_SPREAD * falls, groups=np.digitize(distances_wavelengths, _BANDS))


def _with_coupling(model: BenchModel, places: Ints, more: Complexes) -> BenchModel:
    """Adds `more` to each element's coupling to its `places` [element, k], where it has them."""
    elements = coupled(model)
    coupling = np.pad(elements.coupling[0], ((0, 0), (0, 1)))
    coupling[np.arange(len(places))[:, None], places] += more
    return replace(model, element=replace(elements, coupling=coupling[None, :, :-1]))
