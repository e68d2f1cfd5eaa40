"""Two ways down the cost: single moves for small arrays, and many at once for large ones."""

from collections.abc import Sequence

import numpy as np

from beamctl.model.progress import Progress
from beamctl.model.units import Batch, Ints
from beamctl.quantize.cost import SearchCost
from beamctl.quantize.moves import Moves

_TRIED = 6
_TENURE = (3, 9)
# A broken hard bound counts this many times over against the sidelobe level.
_HARD_WEIGHT = 3.0
# The sampled level reads low, so the search stops only this far under its floor.
_UNDER_FLOOR = 0.99


class Walk:
    """Chains of positions that move side by side, each remembering its best."""

    def __init__(self, moves: Moves, band_costs: Sequence[SearchCost], starts: Ints) -> None:
        self.moves, self.band_costs = moves, band_costs
        self.positions, self.best = starts.copy(), starts.copy()
        self.scores = np.full(len(starts), np.inf)
        # The step before which each knob may not be turned.
        self.rested = np.zeros(starts.shape, int)
        self._ease = np.ones(len(starts))
        self._floor = max(search_cost.floor for search_cost in band_costs)

    @property
    def finished(self) -> bool:
        return bool(self.scores.min() < np.log(self._floor * _UNDER_FLOOR) + 1e-2)

    def look(self, fields: Sequence[Batch], power: Batch) -> Batch:
        """Notes any new best, and returns each chain's soft bound."""
        standings = [
            each.standing(*state)
            for each, *state in zip(self.band_costs, fields, power, strict=True)
        ]
        worst, level = np.max(standings, axis=0)
        # Once at the floor, only gain is left to choose by.
        gain = np.abs(fields[0][:, -1]) / max(self.band_costs[0].least_field, 1e-12)
        scores = np.log(np.maximum(level, self._floor * _UNDER_FLOOR)) + 1e-2 / (1 + gain)
        scores += _HARD_WEIGHT * np.log(np.maximum(worst, 1)) + 0.05 * (worst > 1)
        better = scores < self.scores
        self.best[better], self.scores[better] = self.positions[better], scores[better]
        # Easing the soft bound gives the hard ones more say.
        self._ease = np.clip(self._ease * np.where(worst > 1, 1.01, 0.995), 0.8, 1.6)
        return np.asarray(np.maximum(level, 0.9 * self._floor) * self._ease)

    def slopes(
        self, fields: Sequence[Batch], power: Batch, bound: Batch
    ) -> tuple[list[Batch], list[Batch]]:
        states = zip(self.band_costs, fields, power, strict=True)
        both = [each.slopes(own, total, bound) for each, own, total in states]
        return [pull for pull, _ in both], [curvature for _, curvature in both]

    def estimates(
        self, weights: Batch, backs: Sequence[Batch], curvatures: Sequence[Batch], changes: Batch
    ) -> Batch:
        """Each move's change of cost to second order, as [chain, move]."""
        total = np.zeros(changes.shape[1:])
        for own, back, curvature, change in zip(weights, backs, curvatures, changes, strict=True):
            total += (self.moves.per_move(own * back) * change).real
            total += (
                curvature[:, None] * self.moves.per_move(np.abs(own) ** 2) * np.abs(change) ** 2
            )
        return total


def tabu_walk(walk: Walk, steps: int, rng: np.random.Generator, progress: Progress) -> None:
    """Each step tries the most promising moves exactly and takes the best, even uphill. A knob
    then rests for a few steps, so the walk does not fall straight back."""
    moves, band_costs, chains = walk.moves, walk.band_costs, np.arange(len(walk.positions))
    rows = [
        np.pad(each.array.terms_at(each.sampled.points).T, ((0, 1), (0, 0))).astype(
            np.complex64, order="C"
        )
        for each in band_costs
    ]
    tried = min(_TRIED, len(moves.knob))
    rested = walk.rested
    longest = min(_TENURE[1], len(moves.members) // 2 + 1)
    for step in range(steps):
        if step % 32 == 0:
            progress("searching codes", step, steps)
            if walk.finished:
                break
        weights = moves.weights(walk.positions).astype(np.complex64)
        fields = [own @ each for own, each in zip(weights, rows, strict=True)]
        power = (np.abs(weights) ** 2).sum(axis=-1)
        bound = walk.look(fields, power)
        pulls, curvatures = walk.slopes(fields, power, bound)
        reached, allowed, changes = moves.options(walk.positions)
        backs = [pull.conj() @ each.T for pull, each in zip(pulls, rows, strict=True)]
        allowed &= rested[:, moves.knob] <= step
        estimates = np.where(allowed, walk.estimates(weights, backs, curvatures, changes), np.inf)
        picks = np.argpartition(estimates, tried - 1, axis=1)[:, :tried]
        members, at = moves.members[moves.knob[picks]], (chains[:, None], picks)
        costs = np.where(allowed[at], 0, np.inf)
        for index, search_cost in enumerate(band_costs):
            old = weights[index][chains[:, None, None], members]
            added = old * changes[index][at].astype(np.complex64)[..., None]
            trials = added[..., 0, None] * rows[index][members[..., 0]] + fields[index][:, None]
            for member in range(1, members.shape[-1]):
                trials += added[..., member, None] * rows[index][members[..., member]]
            gained = (np.abs(old + added) ** 2 - np.abs(old) ** 2).sum(axis=-1)
            costs += search_cost.total(trials, power[index][:, None] + gained, bound[:, None])
        move = picks[chains, costs.argmin(axis=1)]
        going = allowed[chains, move]
        turned = chains[going], moves.knob[move[going]]
        walk.positions[turned] = reached[chains, move][going]
        rested[turned] = step + 1 + rng.integers(min(_TENURE[0], longest - 1), longest, going.sum())


def batch_walk(walk: Walk, steps: int, rng: np.random.Generator, progress: Progress) -> None:
    """One chain. Each step takes a handful of promising moves together, through the fast
    transforms; the handful grows while that pays and shrinks when it does not."""
    moves, band_costs = walk.moves, walk.band_costs

    def state(positions: Ints) -> tuple[Batch, list[Batch], Batch]:
        weights = moves.weights(positions)
        fields = [
            each.sampled.forward(own[0, :-1])[None].astype(np.complex64)
            for each, own in zip(band_costs, weights, strict=True)
        ]
        return weights, fields, (np.abs(weights) ** 2).sum(axis=-1)

    def cost(fields: list[Batch], power: Batch, bound: Batch) -> float:
        states = zip(band_costs, fields, power, strict=True)
        return sum(float(each.total(own, total, bound)[0]) for each, own, total in states)

    weights, fields, power = state(walk.positions)
    rested, handful = np.zeros(len(moves.members), int), 8.0
    for step in range(steps):
        progress("searching codes", step, steps)
        bound = walk.look(fields, power)
        if walk.finished:
            break
        pulls, curvatures = walk.slopes(fields, power, bound)
        backs = [
            np.append(each.sampled.adjoint(pull[0].astype(complex)).conj(), 0)[None]
            for each, pull in zip(band_costs, pulls, strict=True)
        ]
        reached, allowed, changes = moves.options(walk.positions)
        allowed &= rested[moves.knob] <= step
        estimates = np.where(allowed, walk.estimates(weights, backs, curvatures, changes), np.inf)[
            0
        ]
        picks = np.argsort(estimates)[: int(handful)]
        picks = picks[allowed[0, picks]]
        trial = walk.positions.copy()
        trial[0, moves.knob[picks]] = reached[0, picks]
        after = state(trial)
        paid = cost(*after[1:], bound) < cost(fields, power, bound)
        if paid or handful < 2:
            walk.positions, (weights, fields, power) = trial, after
            rested[moves.knob[picks]] = step + rng.integers(10, 30, len(picks))
        handful = min(handful * 1.2, len(rested) / 8 + 1) if paid else max(handful / 2, 1)
