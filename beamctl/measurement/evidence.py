"""How well a hypothesis explains the readings, allowing for ordinary errors and noise.

Every weight may be off by a Gaussian error of unknown size, partly the same in all beams. The
score is the readings' negative log likelihood with those errors integrated out, so a fault must
explain what ordinary errors cannot. What any sound bench may have is always free: the level, a near
probe, coupling between neighbours, an element pattern of another width, and with phase the array's
centre of rotation and a steady phase drift.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from beamctl.measurement.comparison import best_scale
from beamctl.measurement.hypotheses import Hypothesis, NearProbe
from beamctl.model.directions import rolled
from beamctl.model.misfit import as_real, misfit
from beamctl.model.pattern import Cut, Pattern, PatternMap
from beamctl.model.units import Bools, Complexes, Floats, from_db, from_polar
from beamctl.range.geometry import RangeGeometry
from beamctl.range.view import ProbeView, seen_leakage, seen_terms

# Errors that change with the codes, against those that do not.
_PER_BEAM = 0.5
# Ordinary errors are at least this large, or an ideal bench would make every wisp significant.
_ERROR_SIZES = np.geomspace(0.004, 0.6, 24)
_LEAST_NOISE = 1e-4
# Magnitudes are not linear in the weights, and nor is the centre of rotation: both take steps.
_MOST_STEPS, _SETTLED = 5, -0.05
NEUTRAL = {"offset_deg": 0.0, "scale": 1.0, "drift_db": 0.0, "floor": 0.0}
# The phases, in radians at the array's edge, that a near probe is tried with.
_CURVATURES = np.geomspace(0.15, 5, 20)
_NEAREST_WAVELENGTHS = 3.5
# Up to this many elements, coupling cannot be told from a fault.
_TOO_FEW_TO_COUPLE = 5
# The share of the errors' power that is unlike any error of the weights: echoes, and edge effects.
_UNMODELLED = 0.003


@dataclass(frozen=True, eq=False)
class Score:
    """`error` is the ordinary errors' RMS size; `noise` and what follows are shares of the peak."""

    hypothesis: Hypothesis
    has_phase: bool
    cost: float
    error: float
    correlation: float
    noise: float
    stray: float
    remainder: float


class Evidence:
    """The cuts share one scale, and their samples are in the order that they were taken."""

    def __init__(self, cuts: Sequence[Cut | PatternMap], pattern: Pattern, has_phase: bool) -> None:
        self.has_phase = has_phase
        self._view = view = (
            pattern
            if isinstance(pattern, ProbeView)
            else ProbeView(**vars(pattern), geometry=RangeGeometry())
        )
        self._phi_deg = cuts[0].phi_deg if isinstance(cuts[0], Cut) else 0.0
        self._sights = np.concatenate([cut.directions for cut in cuts])
        self._leakage = seen_leakage(view, view.geometry, view.facing(self._sights), view.ports)
        self._beam = np.repeat(np.arange(len(cuts)), [len(cut.magnitudes) for cut in cuts])
        self._time = np.concatenate([np.linspace(-0.5, 0.5, len(cut.magnitudes)) for cut in cuts])
        values = np.concatenate(
            [cut.magnitudes * from_polar(0, _phases_deg(cut) if has_phase else 0) for cut in cuts]
        )
        self._values = values / max(np.abs(values).max(), 1e-300)
        along, across, ahead = rolled(self._sights, -self._phi_deg).T
        self._turns = np.column_stack(
            [along, ahead, self._time, *[across] * isinstance(cuts[0], PatternMap)]
        )
        self._places = pattern.positions_wavelengths - pattern.positions_wavelengths.mean(axis=0)
        self._radius = max(float(np.linalg.norm(self._places, axis=1).max()), 1e-9)
        self._unturned_rows = cache(lambda probe: self._rows_at(NEUTRAL, probe))

    def with_best_probe(self, hypothesis: Hypothesis) -> Hypothesis:
        """The hypothesis with the probe at the distance that suits it best."""
        distances = np.pi * self._radius**2 / _CURVATURES
        probes = [
            NearProbe(distance, is_focused)
            for distance in distances[
                distances > max(2 * self._radius, _NEAREST_WAVELENGTHS)
            ].tolist()
            for is_focused in (False, True)
        ]
        return min([replace(hypothesis, probe=each) for each in [None, *probes]], key=self.stray)

    def fields(self, hypothesis: Hypothesis) -> Complexes:
        fields = np.einsum("mn,mn->m", self._rows(hypothesis), hypothesis.weights[self._beam])
        return self._floored(fields + self._leakage, hypothesis)

    def stray(self, hypothesis: Hypothesis) -> float:
        """The stray signal, as a share of the peak: quick, for choosing what to score."""
        fields, sizes = np.abs(self.fields(hypothesis)), np.abs(self._values)
        left = fields - sizes * best_scale(sizes, fields)
        return float(np.sqrt(np.mean(left**2)) / max(float(fields.max()), 1e-300))

    def remainder(self, hypothesis: Hypothesis) -> float:
        """The RMS misfit that is left once all that is free is fitted, as a share of the peak."""
        fields, phase = self.fields(hypothesis), self.has_phase
        values = self.aligned(fields)
        benign = self._benign_changes(self._rows(hypothesis), hypothesis.weights)
        basis = _basis(self._free_columns(hypothesis, fields, benign))
        left = as_real(misfit(values, fields, phase), fields[:, None], fields, phase)[0]
        left = left - basis @ (basis.T @ left)
        return float(np.sqrt(left @ left / len(values)) / (np.abs(values).max() or 1.0))

    def most_promising(
        self, healthy: Hypothesis, faults: Sequence[Hypothesis], count: int
    ) -> list[Hypothesis]:
        """The faults nearest to the weights, which readings with phase let us estimate."""
        plain, weights = self.fields(healthy), healthy.weights
        residual, costs = self.aligned(plain) - plain, np.zeros(len(faults))
        changes = np.array([fault.weights - weights for fault in faults]).reshape(
            len(faults), *weights.shape
        )
        for beam, own in enumerate(weights):
            sizes = np.hypot(np.abs(own), 0.3 * np.abs(own).max())
            rows = self._rows(healthy)[self._beam == beam] * sizes
            seen = np.linalg.solve(
                rows.conj().T @ rows
                + 1e-3 * np.linalg.norm(rows) ** 2 / len(own) * np.eye(len(own)),
                rows.conj().T,
            )
            left = seen @ residual[self._beam == beam] - changes[:, beam] / sizes @ (seen @ rows).T
            costs += (np.abs(left) ** 2).sum(axis=1)
        return [faults[index] for index in np.argsort(costs)[:count]]

    def aligned(self, fields: Complexes) -> Complexes:
        """The readings with the level, and any phase of their own making, taken out."""
        values = self._values
        if self.has_phase:
            values = values * np.exp(
                -1j * (self._turns @ self._centre_of_rotation(values * fields.conj()))
            )
        sizes = np.vdot(fields, values) if self.has_phase else np.abs(fields) @ np.abs(values)
        return np.asarray(values * np.vdot(fields, fields).real / (sizes or 1e-300))

    def score(self, hypothesis: Hypothesis) -> Score:
        rows, weights, plain = self._rows(hypothesis), hypothesis.weights, self.fields(hypothesis)
        values = self.aligned(plain)
        unit = float(np.abs(values).max()) or 1.0
        # Coupling gives even the weakest element some error.
        own = np.hypot(np.abs(weights), 0.3 * np.abs(weights).max())
        blocks = [rows * weights[self._beam]]
        blocks += [
            _PER_BEAM * rows * own[beam] * (self._beam == beam)[:, None]
            for beam in range(len(weights))
        ]
        columns, fields = np.hstack(blocks) / unit, plain / unit
        plain, values, errors = fields, values / unit, np.zeros(2 * columns.shape[1])
        benign = self._benign_changes(rows, weights)
        for _ in range(_MOST_STEPS):
            residual, design = as_real(
                misfit(values, fields, self.has_phase), columns, fields, self.has_phase
            )
            basis = _basis(self._free_columns(hypothesis, fields, benign))
            data = residual + design @ errors
            data, design = data - basis @ (basis.T @ data), design - basis @ (basis.T @ design)
            cost, size, noise, errors = _integrate(data, design)
            fields = plain + columns @ (
                errors[: columns.shape[1]] + 1j * errors[columns.shape[1] :]
            )
            left = data - design @ errors
            correlation = float(
                left[1:] @ left[:-1] / max(float(left @ left), len(left) * _LEAST_NOISE**2)
            )
            if self.has_phase:
                if correlation < _SETTLED:
                    break
                # The level stays, or hypotheses would be scored on different scales.
                values = np.abs(values) * np.exp(1j * np.angle(self.aligned(fields)))
        return Score(
            hypothesis,
            self.has_phase,
            cost,
            size * np.sqrt(2 + 2 * _PER_BEAM**2),
            correlation,
            noise * np.sqrt(2),
            self.stray(hypothesis),
            self.remainder(hypothesis),
        )

    def _rows(self, hypothesis: Hypothesis) -> Complexes:
        """Each element's field at unit weight, as [sample, element]."""
        if hypothesis.values:
            return self._rows_at(NEUTRAL | hypothesis.values, hypothesis.probe)
        return self._unturned_rows(hypothesis.probe)

    def _rows_at(self, settings: dict[str, float], probe: NearProbe | None) -> Complexes:
        """A `probe` stands in for the one that the bench describes."""
        turn = np.radians(settings["offset_deg"])
        cosine, sine = np.cos(turn), np.sin(turn)
        about_y = np.array([[cosine, 0, sine], [0, 1, 0], [-sine, 0, cosine]])
        sights = rolled(rolled(self._sights, -self._phi_deg) @ about_y, self._phi_deg)
        view = self._view
        if probe:
            plain = RangeGeometry(view.geometry.mount, view.geometry.cut_phi_deg)
            view = replace(view, geometry=plain, visited=None)
        scaled = replace(view, positions_wavelengths=view.positions_wavelengths * settings["scale"])
        rows = seen_terms(scaled, view.geometry, view.facing(sights), view.ports)
        rows *= from_db(settings["drift_db"] * self._time)[:, None]
        return np.asarray(rows * (probe.factors(self._places, sights) if probe else 1))

    @cached_property
    def _neighbours(self) -> Bools:
        apart = np.linalg.norm(self._places[:, None] - self._places, axis=-1)
        np.fill_diagonal(apart, np.inf)
        return np.asarray(apart <= 1.25 * np.median(apart.min(axis=1)))

    def _benign_changes(self, rows: Complexes, weights: Complexes) -> list[Complexes]:
        """How the fields change with the probe's distance, and with coupling between neighbours."""
        terms, places = rows * weights[self._beam], self._places
        changes = [
            1j * terms @ (places**2).sum(axis=1),
            1j * (terms * (self._sights[:, :2] @ places.T) ** 2).sum(axis=1),
        ]
        if len(places) > _TOO_FEW_TO_COUPLE:
            neighbours = self._neighbours
            # A calibration takes in the coupling as it is when all elements are in phase.
            for leaked in (weights @ neighbours, weights * neighbours.sum(axis=1)):
                change = (rows * leaked[self._beam]).sum(axis=1)
                changes += [change, 1j * change]
        return changes

    def _floored(self, fields: Complexes, hypothesis: Hypothesis) -> Complexes:
        """Noise adds to a power reading. A complex one it only scatters."""
        if floor := hypothesis.values.get("floor"):
            return np.asarray(
                np.hypot(np.abs(fields), floor * np.abs(fields).max())
                * np.exp(1j * np.angle(fields))
            )
        return fields

    def _free_columns(
        self, hypothesis: Hypothesis, fields: Complexes, benign: list[Complexes]
    ) -> Floats:
        changes = [fields, fields * self._turns[:, 1], *benign]
        if self.has_phase:
            changes += [1j * fields, *(1j * fields * each for each in self._turns.T)]
        if name := hypothesis.free:
            nudged = replace(hypothesis, values={name: hypothesis.values[name] + 1e-5})
            changes.append(self.fields(nudged) - self.fields(hypothesis))
        return as_real(fields, np.column_stack(changes), fields, self.has_phase)[1][
            :, : len(changes)
        ]

    def _centre_of_rotation(self, products: Complexes) -> Floats:
        """Coefficients of direction and time in the phase, from its steps between samples."""
        steps, slopes = products[1:] * products[:-1].conj(), np.diff(self._turns, axis=0)
        trust = np.sqrt(np.abs(steps)) * (np.diff(self._beam) == 0)
        rough = _ridge(slopes * trust[:, None], np.angle(steps) * trust)
        left = products * np.exp(-1j * (self._turns @ rough))
        # Where the pattern itself is wrong, its steps mislead.
        if abs(left.sum()) < 1.05 * abs(products.sum()):
            rough, left = 0 * rough, products
        trust = np.sqrt(np.abs(left))
        columns = np.pad(self._turns, ((0, 0), (0, 1)), constant_values=1)
        return np.asarray(
            rough
            + _ridge(columns * trust[:, None], np.angle(left * left.sum().conj()) * trust)[:-1]
        )


def _phases_deg(cut: Cut | PatternMap) -> Floats:
    assert cut.phases_deg is not None
    return cut.phases_deg


def _basis(columns: Floats) -> Floats:
    """Orthonormal columns that span these, some of which may repeat others."""
    scaled = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-9)
    basis, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(basis[:, sizes > 1e-3])


def _ridge(rows: Floats, values: Floats) -> Floats:
    gram = rows.T @ rows
    return np.asarray(
        np.linalg.solve(
            gram + (1e-4 * np.trace(gram) + 1e-300) * np.eye(len(gram)), rows.T @ values
        )
    )


def _integrate(data: Floats, design: Floats) -> tuple[float, float, float, Floats]:
    """For data = design · errors + noise: the least cost, the size of each, and the errors."""
    gains, axes = np.linalg.eigh(design.T @ design)
    seen = gains > 1e-10 * gains[-1]
    gains, axes = gains[seen], axes[:, seen]
    along = axes.T @ (design.T @ data) / np.sqrt(gains)
    spare, rest = max(len(data) - len(gains), 0), max(float(data @ data - along @ along), 0)
    typical = rest / spare if spare > 10 else float(np.mean(data**2)) / 30
    noises = np.maximum(
        typical * np.geomspace(1 / 3, 3, 23) ** (1 if spare > 10 else 4), _LEAST_NOISE**2
    )
    powers = gains + _UNMODELLED * gains.mean()
    variances = _ERROR_SIZES[:, None, None] ** 2 * powers + noises[:, None]
    noise_costs = (rest / noises + spare * np.log(noises)) / 2
    costs = (along**2 / variances + np.log(variances)).sum(axis=-1) / 2 + noise_costs
    size, noise = np.unravel_index(costs.argmin(), costs.shape)
    errors = axes @ (along * np.sqrt(gains) * _ERROR_SIZES[size] ** 2 / variances[size, noise])
    return (
        float(costs[size, noise]),
        float(_ERROR_SIZES[size]),
        float(np.sqrt(noises[noise])),
        errors,
    )
