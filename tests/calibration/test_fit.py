"""The fit's parts against plainer ways: finite differences, an exact solve, and many repeats."""

from dataclasses import replace

import numpy as np
import pytest

from beamctl.calibration import solvers
from beamctl.calibration.effects.base import Prior
from beamctl.calibration.effects.chips import bit_effects, chips_in
from beamctl.calibration.effects.echoes import echo_effects
from beamctl.calibration.effects.gains import Gains
from beamctl.calibration.fit import Estimate, fit
from beamctl.calibration.one_stop import fit_gains
from beamctl.calibration.prediction import BenchModel, Prediction, Problem
from beamctl.calibration.probing import calibration_codes
from beamctl.calibration.readings import Readings, at_one_stop
from beamctl.calibration.survey_fit import Characterizing, first_model, lab_effects
from beamctl.config.bench import read_bench
from beamctl.model.excitation import mismatch
from beamctl.range.geometry import RangeGeometry
from beamctl.range.mounts import MOUNTS
from support import ATTENUATOR, bench

LAYOUTS = {
    "elements": {},
    "subarrays": {"layout": {"subarrays": [3] * 4}, "attenuator": ATTENUATOR | {"per": "subarray"}},
    "perimeter": {"attenuator": ATTENUATOR | {"per": "perimeter"}},
}


def array_of(name, elements=12):
    tables = dict(LAYOUTS[name])
    return read_bench(bench(elements, 4, array=tables.pop("layout", None), **tables)).array


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def plain(array):
    return BenchModel(array.positions_m, array.element, RangeGeometry(), np.ones(array.size) + 0j)


def one_stop(array, codes, values, has_phase=True):
    stop = {"azimuth": 0.0}
    return Problem(at_one_stop(3e9, stop, None, codes, values[:, None], has_phase, 10**6), array)


def every_effect(layout, has_phase):
    """A fit of all that a characterization has, somewhere away from its start."""
    array, rng = array_of(layout, [4, 3]), np.random.default_rng(0)
    geometry = RangeGeometry(MOUNTS["el_over_az"], 20.0, 1.2)
    codes = {
        kind: rng.choice(each.table.codes, (14, 20, each.channels))
        for kind, each in array.controls.items()
    }
    stops = np.vstack([np.zeros((2, 2)), rng.uniform(-60, 60, (12, 2))])
    axes, held, sessions = geometry.mount.axes, np.zeros((14, 20), bool), np.arange(14) // 8
    readings = Readings(
        3e9, axes, stops, (0, 1), codes, normal(rng, 14, 20, 2), True, held, sessions
    )
    problem, parts = Problem(readings, array), np.eye(2, dtype=complex)[::-1]
    first, _ = first_model(job := Characterizing(array, geometry), problem, 2, parts)
    base = replace(first.base, geometry=geometry)
    echoes = echo_effects(Prediction(problem, base), np.array([[40, 5, 0.3], [-70, -30, 0.2]]))
    effects = [*first.effects, *lab_effects(job, problem, base), *echoes]
    start = {
        each.name: 0.1 * each.prior.spreads * rng.normal(size=each.prior.spreads.shape)
        for each in effects
    }
    problem = Problem(replace(readings, has_phase=has_phase), array)
    return fit(problem, base, effects, Estimate(start), rounds=1), start, rng


@pytest.mark.parametrize("has_phase", [True, False])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_effects_slopes_are_those_of_its_model(layout, has_phase):
    fitted, start, rng = every_effect(layout, has_phase)
    unknowns, jacobian = fitted._unknowns, fitted._jacobian
    at, dense = jacobian.at, jacobian.matrix()
    assert len(unknowns.places) >= 24
    for name, places in unknowns.places.items():
        step = np.zeros(unknowns.count, complex)
        step[places] = unknowns.random(rng)[places]
        moved = unknowns.model(unknowns.packed(start) + 1e-5 * step * jacobian.spreads)
        change = (at.residual - Prediction(at.problem, moved).residual) / 1e-5
        slopes = jacobian.forward(step)
        miss = np.linalg.norm(slopes - change * jacobian.weights**0.5)
        assert miss < 1e-2 * np.linalg.norm(slopes), name
        written = (dense @ step).reshape(slopes.shape)
        assert slopes == pytest.approx(written if has_phase else written.real, abs=1e-9), name
        other = normal(rng, *slopes.shape)
        back = np.vdot(jacobian.adjoint(other), step).real
        assert np.vdot(other, slopes).real == pytest.approx(back), name


@pytest.mark.parametrize("has_phase", [True, False])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_conjugate_gradients_reach_the_exact_step(layout, has_phase):
    fitted, _, rng = every_effect(layout, has_phase)
    jacobian = fitted._jacobian
    readings, pull = normal(rng, *jacobian.weights.shape), fitted._unknowns.random(rng)
    exact, iterative = solvers.Exact(jacobian), solvers.Iterative(jacobian, 0.9)
    step = exact.solve(readings, pull, 0)
    assert iterative.solve(readings, pull, 1e-7) == pytest.approx(step, abs=1e-4)
    learnt = [np.sum(1 - each.variances()) for each in (exact, iterative)]
    assert learnt[1] == pytest.approx(learnt[0], rel=0.35)


@pytest.mark.parametrize("has_phase", [True, False])
@pytest.mark.parametrize("layout", ["elements", "subarrays"])
def test_both_solvers_find_hidden_gains_and_bits(monkeypatch, has_phase, layout):
    array, rng = array_of(layout), np.random.default_rng(1)
    codes, _ = calibration_codes(array, has_phase, True, rng)
    true = np.exp(rng.normal(0, 0.2, (12, 2)) @ [0.5, 1j])
    terms, bit_turns = array.weights(codes), rng.normal(0, 0.05, (12, 4))
    turns = ((codes["phase"][..., None] >> np.arange(4) & 1) * bit_turns).sum(axis=-1)
    values = (terms * np.exp(1j * turns)) @ true + 0.004 * normal(rng, len(terms))
    fits = []
    for most in (np.inf, 0):
        monkeypatch.setattr(solvers, "_MOST_EXACT_WORK", most)
        problem = one_stop(array, codes, values / 2, has_phase)
        fits.append(found := fit_gains(problem, plain(array), bit_effects(array)))
        assert found.identifiable
        assert mismatch(true, found.fit.model.gains) < 3 * found.spread < 0.01
        bits = chips_in(found.fit.model, array).bit_errors["phase"][0]
        assert bits.imag == pytest.approx(bit_turns, abs=0.01)
    assert fits[1].spread == pytest.approx(fits[0].spread, rel=0.25)


def test_a_large_fit_knows_when_two_channels_cannot_be_told_apart():
    array, rng = read_bench(bench(400, 6, attenuator=None)).array, np.random.default_rng(2)
    codes = rng.integers(64, size=(900, 400))
    verdicts = []
    for twin in (7, 300):
        codes[:, 7] = codes[:, twin]
        values = (array.weights({"phase": codes}).sum(axis=1) + 0.1 * normal(rng, 900)) / 20
        found = fit_gains(one_stop(array, {"phase": codes}, values), plain(array), [])
        verdicts.append(found.identifiable)
    assert verdicts == [True, False]


@pytest.mark.parametrize("size", [0.0, 0.02, 0.2])
def test_a_spread_is_learnt_and_the_errors_are_as_stated(size):
    array, rng = read_bench(bench(60, 6, attenuator=None)).array, np.random.default_rng(3)
    codes = {"phase": rng.integers(64, size=(150, 60))}
    true = 1 + size * normal(rng, 60)
    values = array.weights(codes) @ true + 0.1 * normal(rng, 150)
    effect = Gains(np.arange(60), Prior(np.full((60, 1), 0.1), groups=0))
    fitted = fit(one_stop(array, codes, values), plain(array), [effect])
    assert fitted.estimate.spreads["gains"].mean() == pytest.approx(size, abs=0.005 + size / 5)
    assert fitted.noise == pytest.approx(0.1, rel=0.15)
    stated = np.sqrt(np.mean(np.abs(fitted.errors(lambda model: model.gains, 20)) ** 2))
    real = np.sqrt(np.mean(np.abs(fitted.model.gains - true) ** 2))
    assert real < 1.3 * stated < (1.8 * real if size else 0.006)
