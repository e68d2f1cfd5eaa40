"""The one fit: the likeliest unknowns of some effects, given readings and the effects' priors.

It minimises Σ |residual|² / noise² + Σ |unknown|² / spread² by Gauss-Newton steps. Between steps
it learns the noise, and the spread of each group of unknowns, by MacKay's rule ("Bayesian
interpolation", 1992): with γ = 1 − posterior variance / prior variance for each unknown,

    spread² ← Σ |unknown|² / Σ γ   over the group,      noise² ← Σ |residual|² / (readings − Σ γ).

So an effect that is absent shrinks away and costs little, and one that the readings cannot show
keeps its prior, and counts in the errors.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from beamctl.calibration.effects.base import Effect, FieldSlopes
from beamctl.calibration.jacobian import Block, Jacobian
from beamctl.calibration.prediction import BenchModel, Prediction, Problem
from beamctl.calibration.solvers import Arrowhead, Solver, solver_for
from beamctl.model.units import Batch, Bools, Complexes, Floats, Ints

# Readings are near 1, and none is trusted further than this.
_LEAST_NOISE = 1e-5
_LEAST_SPARE = 0.15
# Nothing is chased that would show less than this in a beam: -70 dB. It would take much longer.
DEEPEST_FLOOR = 3e-4
# A visit's own noise is judged as if it had so many more readings, of the usual noise.
_USUAL_READINGS = 6
# Each step goes this near to its own linear minimum, and each random error as near to its own.
_STEP_TOLERANCE, _ERROR_TOLERANCE = 0.03, 0.05
_STEP_SHARES = (1.0, 0.5, 0.2, 0.05)
# A step is corrected if its cost is this share above what the Jacobian foretold.
_WORTH_CORRECTING = 0.03
# The fit has settled when a step is this share of the unknowns' own errors, in power, and when the
# noise has changed by no more than this factor in power.
_SETTLED_STEP, _SETTLED_NOISE = 0.03, 1.2
# A spread changes by at most this factor in a round, and as if so many unknowns agreed with it.
_MOST_RESCALING, _INERTIA = 5.0, 0.25
_NUDGE, _SLIGHT = 1e-3, 1e-2


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where a fit stands, with each effect's `unknowns` and learnt `spreads` under its name.

    `used_up` is Σ γ: how many complex readings' worth the unknowns have taken. A fit that goes
    on from here takes the `noise` to be no more than it was, until its first step has been made.
    """

    unknowns: Mapping[str, Batch] = field(default_factory=dict)
    spreads: Mapping[str, Floats] = field(default_factory=dict)
    used_up: float = 0.0
    noise: float = np.inf

    def without(self, *names: str) -> "Estimate":
        """With some effects' unknowns back at zero, and their spreads as they first were."""
        unknowns, spreads = (
            {key: each for key, each in table.items() if key not in names}
            for table in (self.unknowns, self.spreads)
        )
        return replace(self, unknowns=unknowns, spreads=spreads)


@dataclass(frozen=True, eq=False)
class Fit:
    """`noise` is the RMS error of one reading, and `cost` is what was minimised.

    The `spare` share of the readings is not used up by the unknowns.
    """

    base: BenchModel
    effects: Sequence[Effect]
    estimate: Estimate
    prediction: Prediction
    noise: float
    cost: float
    _unknowns: "_Unknowns"
    _jacobian: Jacobian
    _solver: Solver
    spare: float

    @property
    def model(self) -> BenchModel:
        return self.prediction.model

    def sentences(self) -> dict[str, str]:
        """What each effect has to say, by its name."""
        found = {
            effect.name: effect.sentence(self.estimate.unknowns[effect.name], self.prediction)
            for effect in self.effects
        }
        return {name: sentence for name, sentence in found.items() if sentence}

    def errors(self, quantity: Callable[[BenchModel], Batch], count: int) -> Complexes:
        """Random errors that a smooth `quantity` of the model may have, as [count, ...].

        Fitting pure noise, under a prior that is itself off at random, gives an error with just the
        posterior's covariance (Papandreou and Yuille, 2010).
        """
        rng, layout, jacobian = np.random.default_rng(0), self._unknowns, self._jacobian
        values, fitted, errors = layout.packed(self.estimate.unknowns), quantity(self.model), []
        for _ in range(count):
            noise = _normal(rng, jacobian.weights.shape)
            error = self._solver.solve(noise, layout.random(rng), _ERROR_TOLERANCE)
            nudged = layout.model(values + _NUDGE * error * jacobian.spreads)
            errors.append((quantity(nudged) - fitted) / _NUDGE)
        return np.array(errors)

    def standard_errors(self, name: str) -> Floats:
        """Roughly how well each of one effect's unknowns is known."""
        layout = self._unknowns
        variances = self._solver.variances() * layout.sizes * self._jacobian.spreads**2
        return np.sqrt(variances[layout.places[name]])

    def left_over(self) -> tuple[Complexes, Floats]:
        """Σₛ weight · residual · drive*, and Σₛ weight · |drive|², as [visit, port, element].

        Their ratio is what the readings would add to each element's field at each visit.
        """
        at, jacobian = self.prediction, self._jacobian
        weights, values = jacobian.weights, self._unknowns.packed(self.estimate.unknowns)
        # What one more step would take is not left over.
        left = np.sqrt(weights) * at.residual
        left -= jacobian.forward(self._solver.solve(left, -values / jacobian.spreads, 1e-3))
        left *= np.sqrt(weights)
        if not self._jacobian.has_phase:
            left, weights = left * np.exp(1j * np.angle(at.values)), weights / 2
        powers = weights.mT.astype(at.drive_powers.dtype) @ at.drive_powers
        return (left.conj().mT.astype(at.drives.dtype) @ at.drives).conj(), powers

    def promise_of(self, slopes: FieldSlopes, left: Complexes, powers: Floats) -> Floats:
        """How far the cost would fall with each of some further shared unknowns, were it alone.

        That is |q|² / s (Tipping and Faul, 2003), where q is its column's product with the
        residual, and s is what is left of its own square once the other unknowns have taken their
        share. An unknown with a very small spread σ has γ = σ²s.
        """
        jacobian = self._jacobian
        columns = slopes.scale[..., None] * slopes.shapes
        squares = np.einsum("vpn,vpnk->k", powers, np.abs(columns) ** 2) + 1e-300
        spreads, count = np.sqrt(_SLIGHT / squares), len(jacobian.spreads)
        wider = replace(
            jacobian,
            blocks=[*jacobian.blocks, Block(slopes, count + np.arange(len(spreads))[None])],
            spreads=np.append(jacobian.spreads, spreads),
            is_real=np.append(jacobian.is_real, np.zeros(len(spreads), bool)),
        )
        learnt = 1 - Arrowhead(wider, self.spare).variances()[count:]
        products = np.einsum("vpn,vpnk->k", left.conj(), columns)
        return np.asarray(np.abs(products * spreads) ** 2 / np.maximum(learnt, 1e-6 * _SLIGHT))

    def recovers(self, name: str) -> bool:
        """Whether these codes would bring back any change in one effect, were there no noise."""
        layout = self._unknowns
        places = layout.places[name]
        change = np.zeros(layout.count, complex)
        change[places] = np.exp(2j * np.pi * np.random.default_rng(0).random(places.shape))
        if not self._jacobian.has_phase:
            # The phase that all share is never seen, and never needed.
            free = 1j * self.estimate.unknowns[name] / self._jacobian.spreads[places]
            change[places] -= free * np.vdot(free, change[places]).real / np.vdot(free, free).real
        back = self._solver.solve(self._jacobian.forward(change), 0 * change, 1e-3)
        return bool(np.abs(back - change)[places].max() < 0.2)


def fit(
    problem: Problem,
    base: BenchModel,
    effects: Sequence[Effect],
    start: Estimate | None = None,
    *,
    rounds: int = 30,
    variances: Floats | None = None,
    least_noise: float = _LEAST_NOISE,
    uses_held: bool = False,
    checkpoint: Callable[[], None] = lambda: None,
) -> Fit:
    """Fits `effects` on top of `base`, in at most so many `rounds`.

    The readings' noise is learnt, down to `least_noise`, unless their `variances` [visit, state,
    port] are given.
    """
    readings, layout, start = problem.readings, _Unknowns(base, effects), start or Estimate()
    used = np.broadcast_to((~readings.held | uses_held)[..., None], readings.values.shape)
    # Without phase, each reading is half a complex number.
    count = used.sum() / (1 if readings.has_phase else 2)
    values, spreads = layout.packed(start.unknowns), layout.spreads(start.spreads)
    at, used_up = Prediction(problem, layout.model(values)), start.used_up

    def spare() -> float:
        return float(max(1 - used_up / count, min(_LEAST_SPARE, 1 / count**0.5)))

    def noise_power() -> float:
        return float(np.sum(np.abs(at.residual[used]) ** 2) / (count * spare()))

    for done in range(rounds):
        checkpoint()
        power = max(min(noise_power(), np.inf if done else start.noise**2), least_noise**2)
        seen = np.maximum(power * _unevenness(at.residual, used), least_noise**2)
        weights = used / (seen if variances is None else variances)
        # The last round's tables are let go before this one's are made.
        jacobian = solver = None
        jacobian = Jacobian(at, layout.blocks(at, values), spreads, layout.is_real, weights)
        solver = solver_for(jacobian, max(spare(), _LEAST_SPARE))
        before = _cost(jacobian, at, values)
        at, values = _stepped(layout, jacobian, solver, values)
        after = _cost(jacobian, at, values)
        learnt = np.clip(1 - solver.variances(), 0, 1) * layout.sizes
        used_up = float(learnt.sum())
        is_steady = variances is not None or (
            abs(np.log(max(noise_power(), least_noise**2) / power)) < np.log(_SETTLED_NOISE)
        )
        if done and is_steady and before - after < _SETTLED_STEP * (used_up + 1):
            break
        spreads = layout.rescaled(spreads, values, learnt)
    assert jacobian is not None and solver is not None
    estimate = Estimate(layout.named(values), layout.named(spreads), used_up, noise_power() ** 0.5)
    return Fit(
        base,
        effects,
        estimate,
        at,
        noise_power() ** 0.5,
        after,
        layout,
        jacobian,
        solver,
        max(spare(), _LEAST_SPARE),
    )


def _unevenness(residual: Complexes, used: Bools) -> Floats:
    """Each visit's noise power over the mean of all, as [visit, 1, port].

    A model errs most in a few places, such as near the horizon. Those then count for less, and do
    not pull the rest astray. No visit is trusted much further than the median one.
    """
    counts, sums = (
        each.sum(axis=1, keepdims=True) for each in (used, np.abs(residual * used) ** 2)
    )
    usual = np.median(sums[counts > 0] / counts[counts > 0]) + _LEAST_NOISE**2
    powers = np.maximum((sums + _USUAL_READINGS * usual) / (counts + _USUAL_READINGS), usual)
    return np.asarray(powers / (sums.sum() / counts.sum() + _LEAST_NOISE**2))


def _cost(jacobian: Jacobian, at: Prediction, values: Complexes) -> float:
    misfit = np.sum(jacobian.weights * np.abs(at.residual) ** 2)
    return float(np.nan_to_num(misfit, nan=np.inf) + np.sum(np.abs(values / jacobian.spreads) ** 2))


def _stepped(
    layout: "_Unknowns", jacobian: Jacobian, solver: Solver, values: Complexes
) -> tuple[Prediction, Complexes]:
    """One Gauss-Newton step, shortened until it lowers the cost.

    Effects multiply each other, so the cost has curved valleys, out of which a straight step
    climbs. Such a step is brought back by a second one with the same Jacobian (the second-order
    correction of Nocedal and Wright, section 15.6).
    """
    spreads, roots, problem = jacobian.spreads, np.sqrt(jacobian.weights), jacobian.at.problem
    before, residual = _cost(jacobian, jacobian.at, values), roots * jacobian.at.residual
    step = solver.solve(residual, -values / spreads, _STEP_TOLERANCE)
    change = jacobian.forward(step)

    def tried(moved: Complexes) -> tuple[float, Prediction, Complexes]:
        with np.errstate(over="ignore", invalid="ignore"):
            trial = Prediction(problem, layout.model(moved))
            return _cost(jacobian, trial, moved), trial, moved

    for share in _STEP_SHARES:
        cost, trial, moved = tried(values + share * step * spreads)
        expected = residual - share * change
        hoped = float(np.sum(np.abs(expected) ** 2) + np.sum(np.abs(moved / spreads) ** 2))
        if hoped * (1 + _WORTH_CORRECTING) < cost < np.inf:
            back = solver.solve(roots * trial.residual - expected, 0 * step, _STEP_TOLERANCE)
            cost, trial, moved = min(
                (cost, trial, moved), tried(moved + back * spreads), key=lambda each: each[0]
            )
        if cost < before:
            return trial, moved
    return jacobian.at, values


class _Unknowns:
    """All the effects' unknowns as one complex vector, with a named block for each effect.

    A complex unknown of unit spread has a variance of ½ in each part. So that a real one may be
    treated alike, its spread is taken √2 times larger here, and it has a `size` of ½.
    """

    def __init__(self, base: BenchModel, effects: Sequence[Effect]) -> None:
        self._base, self._effects = base, effects
        self.places: dict[str, Ints] = {}
        self.count = 0
        for effect in effects:
            spreads = effect.prior.spreads
            self.places[effect.name] = self.count + np.arange(spreads.size).reshape(spreads.shape)
            self.count += spreads.size
        priors = {effect.name: effect.prior for effect in effects}
        self.is_real: Bools = self.packed({k: each.is_real for k, each in priors.items()}) != 0
        self.sizes = np.where(self.is_real, 0.5, 1.0)
        self._first = self.packed({k: each.spreads for k, each in priors.items()}).real
        self._first = self._first / np.sqrt(self.sizes)
        self._least = self._first * self.packed({k: each.least for k, each in priors.items()}).real
        self._most = self._first * self.packed({k: each.most for k, each in priors.items()}).real
        groups = self.packed({k: each.groups for k, each in priors.items()}).real
        effect_of = self.packed({name: index for index, name in enumerate(priors)}).real
        self._groups = np.unique(effect_of + 1j * groups, return_inverse=True)[1]
        self._is_learnt = groups >= 0

    def packed(self, named: Mapping[str, Batch | float]) -> Complexes:
        vector = np.zeros(self.count, complex)
        for name in named.keys() & self.places.keys():
            vector[self.places[name]] = named[name]
        return vector

    def named(self, vector: Batch) -> dict[str, Batch]:
        return {name: vector[places] for name, places in self.places.items()}

    def spreads(self, learnt: Mapping[str, Floats]) -> Floats:
        known = self.packed(learnt).real
        return np.where(self._is_learnt & (known > 0), known, self._first)

    def model(self, values: Complexes) -> BenchModel:
        model = self._base
        for effect in self._effects:
            model = effect.applied(model, values[self.places[effect.name]])
        return model

    def blocks(self, at: Prediction, values: Complexes) -> list[Block]:
        return [
            Block(effect.slopes(at, values[places]), places)
            for effect, places in zip(self._effects, self.places.values(), strict=True)
        ]

    def random(self, rng: np.random.Generator) -> Complexes:
        """A draw from the prior, in units of the spreads."""
        draw = _normal(rng, (self.count,))
        return np.where(self.is_real, draw.real, draw)

    def rescaled(self, spreads: Floats, values: Complexes, learnt: Floats) -> Floats:
        """The spreads after MacKay's rule, where `learnt` is each unknown's γ."""
        seen, expected = (
            np.bincount(self._groups, each) + _INERTIA
            for each in (np.abs(values / spreads) ** 2, learnt)
        )
        factors = np.clip(np.sqrt(seen / expected), 1 / _MOST_RESCALING, _MOST_RESCALING)
        rescaled = np.clip(spreads * factors[self._groups], self._least, self._most)
        return np.where(self._is_learnt, rescaled, spreads)


def _normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    return np.asarray(rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j])
