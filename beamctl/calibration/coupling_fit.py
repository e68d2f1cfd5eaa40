"""A survey → how the array really radiates: its coupling, its element, its bits and its place.

Each reading is Σₙ driveₙ · Eₙ + leakage, with Eₙ as `CoupledElements` has it. No stop needs enough
states to separate the channels: all the readings are fitted at once, by Gauss-Newton steps, under
the prior that coupling falls with distance and is much the same for like pairs of elements.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from beamctl.calibration.probing import deep_controls
from beamctl.calibration.survey import FAR_M, Survey, anchor_responses, moved, rough_geometry
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Kind
from beamctl.model.directions import frame_at
from beamctl.model.elements.coupled import OWN_SHAPES, SHAPE_ORDERS, shapes
from beamctl.model.units import Batch, Bools, Complexes, Floats
from beamctl.range.geometry import RangeGeometry, radius_of

# Standard deviations before anything is learnt: of a neighbour's coupling at half a wavelength; of
# an element's own shapes; of a bit's log-gain; and of the drift over a survey.
_COUPLING, _OWN, _BIT, _DRIFT = 0.15, 0.01, 0.05, 0.1
# What is learnt of those never falls under this share of them.
_LEAST_SPREAD = 0.01
# The fit ends once a round leaves this share of the miss's power.
_ROUNDS, _LEAST_ROUNDS, _SETTLED = 12, 5, 0.93
# Further rounds gain little that the beam of so many elements would show.
_LARGE, _ROUNDS_IF_LARGE = 200, 8
_INNER_COSINE = 0.4
# Conjugate gradients stop at this many multiplications in a round, within these many steps.
_WORK, _STEPS = 1.5e9, (20, 150)


@dataclass(frozen=True, eq=False)
class Unknowns:
    """`currents` is [channel, place], `own` [channel, part, shape] and `shape` [part, shape].

    `bits` is [channel, bit] over all the controls in turn. `extras` are the leakage at each port,
    the drift, and the step in gain at each interruption.
    """

    geometry: RangeGeometry
    shape: Complexes
    currents: Complexes
    own: Complexes
    bits: Complexes
    extras: Complexes


@dataclass(frozen=True, eq=False)
class CouplingFit:
    """`miss` is the RMS error of the visits that were held back, and `noise` that of a repeat.

    Both are shares of the readings' RMS level. `bit_errors` count from a code of zero.
    """

    unknowns: Unknowns
    gains: Complexes
    bit_errors: dict[Kind, Complexes]
    miss: float
    noise: float | None
    # The same miss, over only those visits that were not far from boresight.
    inner_miss: float


def fit_coupling(
    survey: Survey,
    array: PhasedArray,
    geometry: RangeGeometry,
    checkpoint: Callable[[int, int], None],
) -> CouplingFit:
    """`geometry` is what the bench says, which may be rough. `checkpoint` hears of each round."""
    level = float(np.sqrt(np.mean(np.abs(survey.values[survey.anchors :]) ** 2)))
    if not level > 0:
        raise InputError("every reading is zero; check the source, the cables and the probe")
    problem = _Problem(replace(survey, values=survey.values / level), array, geometry)
    unknowns, variance, values = problem.start, 0.1, survey.values / level
    rounds = _ROUNDS if array.size < _LARGE else _ROUNDS_IF_LARGE
    for done in range(rounds):
        checkpoint(done, rounds + 1)
        unknowns, earlier = (
            problem.step(unknowns, ~survey.held, variance, learns=done > 1),
            variance,
        )
        left = problem.residual(unknowns)
        variance = max(float(np.mean(np.abs(left[survey.held]) ** 2)) / 2, 1e-8)
        if done >= _LEAST_ROUNDS and variance > _SETTLED * earlier:
            break
    checkpoint(rounds, rounds + 1)
    unknowns = problem.step(unknowns, np.ones(len(values), bool), variance, learns=False)
    is_inner = survey.towards(unknowns.geometry, array.positions_m)[:, 2] > _INNER_COSINE
    miss, inner_miss = (
        float(np.linalg.norm(left[rows]) / (np.linalg.norm(values[rows]) + 1e-300))
        for rows in (
            survey.held,
            survey.held & is_inner if np.any(survey.held & is_inner) else survey.held,
        )
    )
    noise = survey.noise and survey.noise / level / float(
        np.sqrt(np.mean(np.abs(values[is_inner]) ** 2)) or 1
    )
    return CouplingFit(unknowns, *problem.gains_and_bits(unknowns), miss, noise, inner_miss)


class _Problem:
    def __init__(self, survey: Survey, array: PhasedArray, stated: RangeGeometry) -> None:
        self._survey, self._array = survey, array
        self._first_geometry = rough_geometry(survey, array, stated)
        self._drives = survey.drives(array).astype(np.complex64)
        self._controls = deep_controls(array) if survey.codes is not None else []
        self._signs = self._bit_signs()
        self._true_drives = lru_cache(1)(self._drives_at)
        self._kinds = _like_pairs(array.positions_m * survey.waves_per_m)
        apart = np.linalg.norm(array.positions_m[:, None] - array.positions_m, axis=-1)
        self._falls = 0.5 / np.maximum(apart * survey.waves_per_m, 0.4)
        self._spreads = np.array([_COUPLING, _OWN, _BIT])
        times = np.linspace(-0.5, 0.5, len(survey.values)) * (survey.codes is not None)
        steps = survey.sessions[:, None] == np.unique(survey.sessions)[1:]
        self._drifts = np.column_stack([times, steps])
        self._radius_m = max(radius_of(array.positions_m), 1 / survey.waves_per_m)
        self._bend_per_curvature = self._radius_m**2 * survey.waves_per_m / 2
        self._bend_spread = 1e-3 if stated.distance_m else 0.1
        self.start = self._first_guess()

    def residual(self, at: Unknowns) -> Complexes:
        fields = self._fields(at, self._survey.basis(at.geometry, self._array.positions_m))
        return np.asarray(
            self._survey.values
            - self._leakage(at)
            - self._true_drives(at) @ fields.mT.astype(np.complex64)
        )

    def step(self, at: Unknowns, used: Bools, variance: float, learns: bool) -> Unknowns:
        """One Gauss-Newton step on the `used` visits, whose errors have this `variance`."""
        survey, size = self._survey, self._array.size
        basis = survey.basis(at.geometry, self._array.positions_m)
        drives, fields = self._true_drives(at) * used[:, None, None], self._fields(at, basis)
        signal = drives @ fields.mT.astype(np.complex64)
        left = (survey.values - self._leakage(at) - signal) * used[:, None, None]
        spread, present = (
            self._spread(at),
            np.hstack([at.currents, at.own.reshape(size, -1), at.bits]),
        )
        unusual = partial(self._unusual, at.currents.diagonal()[:, None])
        columns, pulls, deviations = self._shared_columns(at, basis, drives, signal, used)
        prior = _Prior(variance / spread**2, unusual, present, variance / deviations**2, pulls)
        change, others, doubt = _System(
            basis, at.shape, drives, self._signs, fields, columns
        ).solve(left, prior)
        if learns:
            self._learn(np.abs(unusual(present + change)) ** 2 + variance * doubt, spread)
        # Early steps can overshoot, since the currents multiply the shape.
        for share in (1.0, 0.5, 0.25):
            after = self._advanced(at, present + share * change, share * others)
            if np.linalg.norm(self.residual(after)[used]) < 1.05 * np.linalg.norm(left):
                break
        return after

    def gains_and_bits(self, at: Unknowns) -> tuple[Complexes, dict[Kind, Complexes]]:
        """Each channel's gain at code zero, and the errors of each control's bits."""
        gains, errors, first = at.currents.diagonal() * np.exp(-at.bits.sum(axis=1) / 2), {}, 0
        for control in self._controls:
            errors[control.kind] = control.mean(at.bits[:, first : first + control.bits])
            first += control.bits
        return gains, errors

    def _bit_signs(self) -> Batch:
        """Each bit as ±1, which keeps it apart from the gain: [bit, visit, state, element]."""
        codes, signs = self._survey.codes or {}, []
        for control in self._controls:
            own = control.spread(codes[control.kind], 0).astype(np.int32)
            signs += [
                ((2 * (own >> bit & 1) - 1) * control.reached).astype(np.int8)
                for bit in range(control.bits)
            ]
        return np.array(signs, np.int8).reshape(-1, *self._drives.shape)

    def _first_guess(self) -> Unknowns:
        """No coupling, and the bench's own element in the polarisation that the anchors show."""
        survey, array, size = self._survey, self._array, self._array.size
        angles = np.linspace(-88, 88, 23)
        u, v, w = frame_at(angles, angles[:, None])[0].reshape(-1, 3).T
        stated = array.element.amplitude(u, v, w, survey.frequency_hz)
        shape = np.linalg.lstsq(shapes(u, v, w), stated / max(stated.max(), 1e-9), rcond=1e-3)[0]
        basis = survey.basis(self._first_geometry, array.positions_m)
        by_part = basis @ shape
        responses = anchor_responses(survey, survey.drives(array))
        port = int(np.linalg.norm(responses, axis=0).argmax())
        seen = by_part[0, port]
        gains = (
            responses[:, port] * seen.conj().T / np.maximum((np.abs(seen) ** 2).sum(axis=1), 1e-6)
        )
        gains = gains[np.linalg.norm(gains, axis=1).argmax()]
        # All the visits together show how the field divides between the two parts.
        columns = np.einsum("vmn,vpnk->vmpk", self._drives[:, :8] * gains, by_part)
        jones = np.linalg.lstsq(
            columns.reshape(-1, survey.parts), survey.values[:, :8].ravel(), rcond=1e-2
        )[0]
        typical = float(np.median(np.abs(gains[array.feed != 0]))) or 1.0
        jones = jones + (not jones.any())
        return Unknowns(
            self._first_geometry,
            np.outer(jones / np.linalg.norm(jones) * typical, shape),
            np.diag(gains / typical),
            np.zeros((size, survey.parts, OWN_SHAPES), complex),
            np.zeros((size, len(self._signs)), complex),
            np.zeros(survey.values.shape[2] + self._drifts.shape[1], complex),
        )

    def _drives_at(self, at: Unknowns) -> Batch:
        losses, phases = np.zeros((2, *self._drives.shape), np.float32)
        for signs, errors in zip(self._signs, (at.bits.T / 2).astype(np.complex64), strict=True):
            losses += signs * errors.real
            phases += signs * errors.imag
        drifts = np.exp(self._drifts @ at.extras[self._survey.values.shape[2] :])
        # Real functions of single precision are many times faster than a complex `exp`.
        drives = (np.cos(phases) + 1j * np.sin(phases)) * np.exp(losses) * self._drives
        return np.asarray(drives * drifts.astype(np.complex64)[:, None, None])

    def _leakage(self, at: Unknowns) -> Complexes:
        return at.extras[: self._survey.values.shape[2]]

    def _fields(self, at: Unknowns, basis: Complexes) -> Complexes:
        """Each channel's field at the probe, as [visit, port, channel]."""
        shared = basis.reshape(*basis.shape[:3], -1) @ at.shape.ravel()
        return np.asarray(
            shared @ at.currents.T + (basis[..., :OWN_SHAPES] * at.own).sum(axis=(3, 4))
        )

    def _unusual(self, gains: Complexes, by_channel: Complexes) -> Complexes:
        """Each channel's unknowns, less what the other channels make usual for one of its gain."""
        size, bits, kinds = (
            self._array.size,
            by_channel.shape[1] - len(self._signs),
            self._kinds.ravel(),
        )
        products, powers = by_channel * gains.conj(), np.abs(gains[:, 0]) ** 2
        pairs = products[:, :size].ravel()
        sums = np.bincount(kinds, pairs.real) + 1j * np.bincount(kinds, pairs.imag)
        # The usual coupling is itself only so large, which counts where a pair has few like it.
        weight = (self._spreads[0] / _COUPLING) ** 2
        usual = sums / (np.bincount(kinds, np.repeat(powers, size)) + weight)
        own = products[:, size:bits].sum(axis=0) / (powers.sum() + 1)
        of_bits = np.tile(by_channel[:, bits:].sum(axis=0) / (size + 1), (size, 1))
        left = by_channel - np.hstack([gains * usual[self._kinds], gains * own, of_bits])
        np.fill_diagonal(left, 0)
        return np.asarray(left)

    def _spread(self, at: Unknowns) -> Floats:
        """How far each channel's unknowns may lie from the usual."""
        coupling, own, bit = self._spreads
        of_own = np.full(
            at.own.reshape(len(at.own), -1).shape, own * np.linalg.norm(at.shape[:, 0])
        )
        spread = np.hstack([coupling * self._falls, of_own, np.full(at.bits.shape, bit)])
        np.fill_diagonal(spread, 1.0)
        return spread

    def _learn(self, squares: Floats, spread: Floats) -> None:
        """Scales each kind of spread to what the unknowns turn out to have."""
        size, ratios = self._array.size, squares / spread**2
        near = (self._falls > 0.3) & ~np.eye(size, dtype=bool)
        bits = ratios.shape[1] - len(self._signs)
        groups = ratios[:, :size][near], ratios[:, size:bits], ratios[:, bits:]
        factors = [np.sqrt(each.mean()) if each.size else 1.0 for each in groups]
        self._spreads = np.maximum(
            self._spreads * factors, _LEAST_SPREAD * np.array([_COUPLING, _OWN, _BIT])
        )

    def _shared_columns(
        self, at: Unknowns, basis: Complexes, drives: Batch, signal: Batch, used: Bools
    ) -> tuple[Batch, Floats, Floats]:
        """The readings' slopes against the real unknowns that all share, as [reading, unknown].

        With that come each one's distance from its prior mean, and its spread.
        """
        survey, places, ports = self._survey, self._array.positions_m, self._survey.values.shape[2]
        currents = drives @ at.currents.astype(np.complex64)
        of_shape = currents[:, None] @ basis.reshape(*basis.shape[:3], -1).astype(np.complex64)
        of_leakage = np.broadcast_to(
            np.eye(ports) * used[:, None, None, None], (*signal.shape, ports)
        )
        linear = [
            of_shape.swapaxes(1, 2),
            of_leakage,
            signal[..., None] * self._drifts[:, None, None],
        ]
        both = np.concatenate(linear, axis=-1, dtype=np.complex64)
        unit, fields = float(np.linalg.norm(self.start.shape[:, 0])), self._fields(at, basis)
        of_place = [
            drives
            @ (
                (
                    self._fields(at, survey.basis(self._shifted(at.geometry, 1e-3 * way), places))
                    - fields
                ).mT
                / 1e-3
            ).astype(np.complex64)
            for way in np.eye(4)
        ]
        columns = np.concatenate([both, 1j * both, np.stack(of_place, axis=-1)], axis=-1)
        pulls = np.concatenate([(self.start.shape - at.shape).ravel(), -at.extras])
        spreads = np.concatenate(
            [
                np.tile(unit * 0.85**SHAPE_ORDERS / 5, survey.parts),
                np.full(ports, float(survey.codes is not None) + 1e-6),
                [_DRIFT, *[1.0] * (self._drifts.shape[1] - 1)],
            ]
        )
        # The currents carry the overall gain, so the shape's own is held.
        spreads[np.abs(self.start.shape[:, 0]).argmax() * at.shape.shape[1]] = 1e-5
        first, now = self._first_geometry, at.geometry
        offset = np.subtract(first.origin_m, now.origin_m) * survey.waves_per_m
        stated, bend = (
            self._bend_per_curvature / (each.distance_m or FAR_M) for each in (first, now)
        )
        return (
            columns.reshape(-1, columns.shape[-1]),
            np.concatenate([pulls.real, pulls.imag, offset, [stated - bend]]),
            np.concatenate([spreads, spreads, np.full(3, 0.3), [self._bend_spread + 0.2 * stated]]),
        )

    def _shifted(self, geometry: RangeGeometry, by: Floats) -> RangeGeometry:
        """Moved by three lengths in wavelengths, with its wavefront bent by turns at the edge."""
        geometry = moved(geometry, by[:3] / self._survey.waves_per_m)
        if geometry.mount == "scanner":
            return geometry
        curvature = 1 / (geometry.distance_m or FAR_M) + by[3] / self._bend_per_curvature
        return replace(
            geometry, distance_m=float(1 / np.clip(curvature, 1 / FAR_M, 0.9 / self._radius_m))
        )

    def _advanced(self, at: Unknowns, by_channel: Complexes, others: Floats) -> Unknowns:
        size, count = self._array.size, (len(others) - 4) // 2
        linear, bits = others[:count] + 1j * others[count:-4], size + at.own[0].size
        return Unknowns(
            self._shifted(at.geometry, others[-4:]),
            at.shape + linear[: at.shape.size].reshape(at.shape.shape),
            by_channel[:, :size],
            by_channel[:, size:bits].reshape(at.own.shape),
            by_channel[:, bits:],
            at.extras + linear[at.shape.size :],
        )


@dataclass(frozen=True, eq=False)
class _Prior:
    """`damping` holds back what is `unusual` in the channels' unknowns, which are now `present`.

    `shared_damping` draws the shared unknowns towards `shared_pulls`.
    """

    damping: Floats
    unusual: Callable[[Complexes], Complexes]
    present: Complexes
    shared_damping: Floats
    shared_pulls: Floats


class _System:
    """One step's linear least squares, by conjugate gradients.

    Random states leave the channels nearly independent, so each one's own block is a good
    preconditioner.
    """

    def __init__(
        self,
        basis: Complexes,
        shape: Complexes,
        drives: Batch,
        signs: Batch,
        fields: Complexes,
        columns: Batch,
    ) -> None:
        visits, ports, size = fields.shape
        self._size, self._columns, self._fields = size, columns, fields.astype(np.complex64)
        self._shared = (basis.reshape(visits * ports, size, -1) @ shape.ravel()).astype(
            np.complex64
        )
        self._own = basis[..., :OWN_SHAPES].reshape(visits * ports, size, -1).astype(np.complex64)
        # The drives, and then the drives times each bit's sign: [visit, state, 1 + bit, element].
        self._drives = np.empty((*drives.shape[:2], 1 + len(signs), size), np.complex64)
        self._drives[:, :, 0] = drives
        for bit, own in enumerate(signs, 1):
            np.multiply(drives, own * np.float32(0.5), out=self._drives[:, :, bit])
        self._powers = np.repeat((np.abs(drives) ** 2).sum(axis=1), ports, axis=0)

    def solve(self, left: Complexes, prior: _Prior) -> tuple[Complexes, Floats, Floats]:
        """The change in the channels' unknowns, that in the shared, and the former's variance."""
        damping, shared_damping, present = prior.damping, prior.shared_damping, prior.present
        inverses = self._inverses(damping)
        flat = np.vstack([self._columns.real, self._columns.imag]).astype(float)
        shared_inverse = np.linalg.inv(flat.T @ flat + np.diag(shared_damping))

        def packed(own: Batch, shared: Floats) -> Floats:
            return np.concatenate([np.ascontiguousarray(own, complex).view(float).ravel(), shared])

        def unpacked(vector: Floats) -> tuple[Complexes, Floats]:
            return vector[: 2 * present.size].view(complex).reshape(present.shape), vector[
                2 * present.size :
            ]

        def normal(vector: Floats) -> Floats:
            own, shared = unpacked(vector)
            back, shared_back = self._adjoint(self._forward(own, shared))
            return packed(
                back + damping * prior.unusual(own), shared_back + shared_damping * shared
            )

        def conditioned(vector: Floats) -> Floats:
            own, shared = unpacked(vector)
            return packed(
                (inverses @ own.astype(np.complex64)[..., None])[..., 0], shared_inverse @ shared
            )

        from scipy.sparse.linalg import LinearOperator, cg

        back, shared_back = self._adjoint(left.astype(np.complex64))
        wanted = packed(
            back - damping * prior.unusual(present),
            shared_back + shared_damping * prior.shared_pulls,
        )
        matrix, conditioner = (
            LinearOperator((len(wanted),) * 2, each, dtype=float) for each in (normal, conditioned)
        )
        steps = int(np.clip(_WORK / self._drives.size, *_STEPS))
        answer = cg(matrix, wanted, rtol=1e-5, maxiter=steps, M=conditioner)[0]
        return *unpacked(answer), np.einsum("nkk->nk", inverses).real

    def _forward(self, own: Complexes, shared: Floats) -> Batch:
        (visits, ports, size), own = self._fields.shape, own.astype(np.complex64)
        bits = size + self._own.shape[2]
        fields = self._shared @ own[:, :size].T + np.einsum(
            "rnk,nk->rn", self._own, own[:, size:bits]
        )
        changes = np.concatenate(
            [fields.reshape(visits, ports, 1, size), self._fields[:, :, None] * own[:, bits:].T],
            axis=2,
        )
        readings = (
            self._drives.reshape(*self._drives.shape[:2], -1)
            @ changes.reshape(visits, ports, -1).mT
        )
        of_shared = self._columns @ shared.astype(np.complex64)
        return np.asarray(readings + of_shared.reshape(readings.shape))

    def _adjoint(self, readings: Batch) -> tuple[Complexes, Floats]:
        visits, ports, size = self._fields.shape
        sums = (readings.conj().mT @ self._drives.reshape(*self._drives.shape[:2], -1)).reshape(
            visits, ports, -1, size
        )
        fields = sums[:, :, 0].reshape(-1, size)
        parts = [
            fields.T @ self._shared,
            np.einsum("rnk,rn->nk", self._own, fields),
            np.einsum("vpbn,vpn->nb", sums[:, :, 1:], self._fields),
        ]
        return np.hstack(parts).conj(), (readings.conj().ravel() @ self._columns).real

    def _inverses(self, damping: Floats) -> Batch:
        size, bits = self._size, self._size + self._own.shape[2]
        inverses = np.zeros((*damping.shape, damping.shape[1]), np.complex64)
        # Every channel is driven about as hard at each visit, so they share most of one Gram
        # matrix.
        visits = self._powers.mean(axis=1)[:, None]
        shares = self._powers.sum(axis=0) / visits.sum()
        weighted = (self._shared * visits).conj().T.astype(complex)
        gram = weighted @ self._shared
        of_bits = (self._powers * np.abs(self._fields.reshape(-1, size)) ** 2).sum(axis=0) / 4
        for channel, own in enumerate(self._own.swapaxes(0, 1).astype(complex)):
            across = weighted @ own
            block = np.block([[gram, across], [across.conj().T, (own * visits).conj().T @ own]])
            inverses[channel, :bits, :bits] = _positive_inverse(
                shares[channel] * block + np.diag(damping[channel, :bits])
            )
            inverses[channel, bits:, bits:] = np.diag(
                1 / (of_bits[channel] + damping[channel, bits:])
            )
        return inverses


def _positive_inverse(matrix: Complexes) -> Complexes:
    """Takes a third of the time of a general inverse, unless rounding has spoilt the matrix."""
    from scipy.linalg import lapack

    factor, failed = lapack.zpotrf(matrix)
    if failed:
        return np.linalg.inv(matrix).astype(complex)
    upper = lapack.zpotri(factor)[0]
    return np.asarray(upper + np.triu(upper, 1).conj().T)


def _like_pairs(positions_wavelengths: Floats) -> Batch:
    """Numbers the pairs of elements, as [channel, place], by the step between them, either way."""
    steps = (positions_wavelengths[None] - positions_wavelengths[:, None]).round(3) @ [1, 1j]
    steps = np.where((steps.real < 0) | ((steps.real == 0) & (steps.imag < 0)), -steps, steps)
    return np.asarray(np.unique(steps, return_inverse=True)[1].reshape(steps.shape))
