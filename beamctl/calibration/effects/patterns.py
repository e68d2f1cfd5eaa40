"""The pattern that all the elements share, and each one's small departures from it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from beamctl.calibration.effects.base import FieldSlopes, Part, Prior
from beamctl.calibration.effects.coupling import coupled
from beamctl.calibration.prediction import BenchModel, Prediction
from beamctl.model.elements.coupled import OWN_SHAPES, own_shapes
from beamctl.model.elements.element import Element
from beamctl.model.elements.fitted import FittedElement, harmonics
from beamctl.model.units import Complexes, Floats, direction_cosines, to_db

# The highest harmonic in φ, and the highest order in θ and φ together: over an area, and in a cut.
_HARMONICS, _ORDER, _ORDER_IN_A_CUT = 4, 7, 12
# Before anything is learnt: a correction of the lowest order, and the factor for each further one.
_CORRECTION_SPREAD, _PER_ORDER = 0.3, 0.7
_STATED_SPREAD, _OWN_SPREAD = 1.0, 0.02


@dataclass(frozen=True, eq=False)
class SharedPattern:
    """Its unknowns each add one smooth function to the element: `terms` [k, part, harmonic, degree]
    and `shares` [k, part] of the stated pattern, as `FittedElement` has them.

    None changes the first part at boresight, since the gains already carry that.
    """

    terms: Floats
    shares: Floats
    prior: Prior
    phi_deg: float
    name: str = "element pattern"
    part: Part = "design"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        shared = _fitted(model)
        assert shared.shares is not None
        shared = replace(
            shared,
            terms=shared.terms + np.tensordot(unknowns, self.terms, 1),
            shares=shared.shares + unknowns @ self.shares,
        )
        return replace(model, element=replace(coupled(model), shared=shared))

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        stated, (count, _, harmonic_count, degrees) = _fitted(at.model).stated, self.terms.shape
        assert stated is not None

        def functions(sights: Floats) -> Floats:
            u, v, w = np.moveaxis(sights, -1, 0)
            by_degree = chebyshev.chebvander(w, degrees - 1)[..., None, :]
            table = (harmonics(u, v, harmonic_count)[..., None] * by_degree).reshape(*w.shape, -1)
            amplitudes = stated.amplitude(u, v, w, at.frequency_hz)[..., None]
            terms = self.terms.sum(axis=1).reshape(count, -1)
            return np.asarray(table @ terms.T + amplitudes * self.shares.sum(axis=1))

        # Each function lies in one part alone.
        part_of = (np.abs(self.terms).sum(axis=(2, 3)) + np.abs(self.shares)).argmax(axis=1)
        kind, elements = at.drives.dtype.type, slice(len(at.model.gains))
        read = at.arrivals.of_shapes(functions, elements, kind)[..., part_of, range(count)]
        return FieldSlopes(at.gains, coupled(at.model).coupling[0].astype(kind) @ read)

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> str:
        shared, hertz = _fitted(fitted.model), fitted.frequency_hz
        assert shared.stated is not None
        sights = direction_cosines([0, -45, 45], self.phi_deg)
        found_db, stated_db = (
            to_db(each[0]) - to_db(each[1:].mean())
            for each in (shared.amplitude(*sights, hertz), shared.stated.amplitude(*sights, hertz))
        )
        return (
            f"a lone element is at {-found_db:+.1f} dB at 45°, where the bench's is at "
            f"{-stated_db:+.1f} dB"
        )


@dataclass(frozen=True, eq=False)
class OwnPatterns:
    """Its unknowns [element, part × shape] are the `own` of `CoupledElements`."""

    prior: Prior
    name: str = "each element's own pattern"
    part: Part = "design"

    def applied(self, model: BenchModel, unknowns: Complexes) -> BenchModel:
        elements = coupled(model)
        more = unknowns.reshape(1, len(unknowns), -1, OWN_SHAPES)
        total = more if elements.own is None else elements.own + more
        return replace(model, element=replace(elements, own=total))

    def slopes(self, at: Prediction, unknowns: Complexes) -> FieldSlopes:
        shapes = at.arrivals.of_shapes(own_shapes, slice(len(unknowns)), at.drives.dtype.type)
        return FieldSlopes(
            at.gains, shapes.reshape(*shapes.shape[:3], -1), np.arange(len(unknowns))
        )

    def sentence(self, unknowns: Complexes, fitted: Prediction) -> None:
        return None


def as_stated(
    stated: Element, polarizations: Complexes | None, frequency_hz: float, is_one_cut: bool
) -> FittedElement:
    """The bench's own element, scaled to 1 at boresight and polarised as the first part is."""
    parts = 1 if polarizations is None else len(polarizations)
    shape = (3, _ORDER_IN_A_CUT + 1) if is_one_cut else (2 * _HARMONICS + 1, _ORDER + 1)
    shares = (np.eye(1, parts) / _at_boresight(stated, frequency_hz)).astype(complex)
    terms = np.zeros((1, parts, *shape), complex)
    return FittedElement(np.array([frequency_hz]), terms, polarizations, stated, shares)


def pattern_effects(
    start: FittedElement, elements: int, cut_phi_deg: float | None, has_phase: bool
) -> list[SharedPattern | OwnPatterns]:
    """The effects on an element that is `as_stated`. If only one cut was read, it is given.

    A correction in a cut is turned about boresight, so a pattern that was right stays right.
    Power alone cannot show the pattern's phase, which would then only hide the array's depth.
    """
    assert start.stated is not None
    _, parts, harmonic_count, degrees = start.terms.shape
    peak = _at_boresight(start.stated, float(start.frequencies_hz[0]))
    if cut_phi_deg is None:
        mixes, orders = np.eye(harmonic_count), (np.arange(harmonic_count) + 1) // 2
    else:
        phi = np.radians(cut_phi_deg)
        mixes, orders = np.array([[1, 0, 0], [0, np.cos(phi), np.sin(phi)]]), np.arange(2)
    functions = [
        (np.outer(mix, np.eye(degrees)[degree]), 0.0, order + degree)
        for mix, order in zip(mixes, orders.tolist(), strict=True)
        for degree in range(degrees - order)
    ]
    functions.append((np.zeros((harmonic_count, degrees)), 1 / peak, -1))
    terms, shares, spreads, groups = [], [], [], []
    for part, unit in enumerate(np.eye(parts)):
        for table, share, order in functions[part == 0 :]:
            terms.append(unit[:, None, None] * table)
            shares.append(unit * share)
            spreads.append(_STATED_SPREAD if order < 0 else _CORRECTION_SPREAD * _PER_ORDER**order)
            groups.append(-1 if order < 0 else part + parts * (order // 3))
            if part == 0:
                terms[-1][0, 0, 0] -= table[0].sum() + share * peak
    prior = Prior(
        np.array([spreads]), np.array([groups]), is_real=not has_phase and parts == 1, least=1e-3
    )
    own_groups = np.arange(parts * OWN_SHAPES)[None] // OWN_SHAPES
    return [
        SharedPattern(np.array(terms), np.array(shares), prior, cut_phi_deg or 0.0),
        OwnPatterns(Prior(np.full((elements, parts * OWN_SHAPES), _OWN_SPREAD), own_groups)),
    ]


def _fitted(model: BenchModel) -> FittedElement:
    shared = coupled(model).shared
    assert isinstance(shared, FittedElement)
    return shared


def _at_boresight(element: Element, frequency_hz: float) -> float:
    return float(element.amplitude(np.zeros(1), np.zeros(1), np.ones(1), frequency_hz)[0])
