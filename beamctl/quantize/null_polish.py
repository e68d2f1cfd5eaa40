"""Deep nulls, from up to four moves whose effects cancel what is left.

No single move is fine enough for -70 dB. The pairs of moves number thousands, and matching pairs
against pairs in a k-d tree searches millions of combinations at once.
"""

from collections.abc import Sequence

import numpy as np

from beamctl.model.figures.metrics import efficiency
from beamctl.model.units import Floats, Ints
from beamctl.quantize.cost import SearchCost
from beamctl.quantize.moves import Moves

_MOST_MOVES = 110
_MOST_DIMENSIONS = 10
_COMBINATIONS_TRIED = 40
_ROUNDS = 3
# Missing a stated efficiency, by however little, counts as a null this many times too high.
_INEFFICIENT = 2.0


def polish_nulls(
    moves: Moves,
    band_costs: Sequence[SearchCost],
    start: Ints,
    most_sidelobe: float,
    rng: np.random.Generator,
) -> Ints:
    """Deepens the nulls as far as their bounds, keeping the sidelobes under `most_sidelobe`."""
    from scipy.spatial import KDTree

    rows = [
        each.array.terms_at(each.sampled.points[each.nulls])
        * (each.sampled.element[each.nulls] / each.null_bounds)[:, None]
        for each in band_costs
    ]

    def merit(positions: Ints) -> tuple[float, float]:
        weights = moves.weights(positions[None])[:, 0, :-1]
        depth, worst, level = 1.0, 1.0, 0.0
        for search_cost, own, row in zip(band_costs, weights, rows, strict=True):
            fields = search_cost.sampled.forward(own)
            standing = search_cost.standing(fields, np.vdot(own, own).real)
            worst, level = max(worst, float(standing[0])), max(level, float(standing[1]))
            depth = max(depth, float(np.abs(row @ own).max() / abs(fields[-1])))
        goal, array = band_costs[0].goal, band_costs[0].array
        if (
            goal.min_efficiency
            and efficiency(array.pattern(weights[0]), goal.aim.direction) < goal.min_efficiency
        ):
            depth *= _INEFFICIENT
        return depth * (worst * max(level / most_sidelobe, 1) ** 12) ** 4, level

    best, best_merit = start, merit(start)
    for _ in range(_ROUNDS):
        if best_merit[0] <= 1:
            break
        weights = moves.weights(best[None])[:, 0]
        reached, allowed, changes = moves.options(best[None])
        # The smallest moves harm the rest of the pattern least; chance varies the choice.
        sizes = np.abs(changes[0, 0]) ** 2 * moves.per_move(np.abs(weights[0]) ** 2)
        chosen = np.argsort(np.where(allowed[0], sizes * rng.uniform(1, 3, len(sizes)), np.inf))
        chosen = chosen[: min(_MOST_MOVES, allowed.sum())]
        effects, left = [], []
        for row, own, change in zip(rows, weights, changes[:, 0], strict=True):
            terms = np.pad(row, ((0, 0), (0, 1))) * own
            effects.append((moves.per_move(terms) * change)[:, chosen])
            left.append(terms.sum(axis=1, keepdims=True))
        vectors = _reduced(np.hstack([np.vstack(effects), np.vstack(left)]))
        # The last vector becomes the move that changes nothing.
        target, vectors[-1] = -vectors[-1], 0
        first, second = np.triu_indices(len(vectors))
        knobs = np.append(moves.knob[chosen], -1)
        distinct = (knobs[first] != knobs[second]) | (knobs[first] < 0)
        pairs = np.column_stack([first, second])[distinct]
        sums = vectors[pairs].sum(axis=1)
        distances, partners = KDTree(sums).query(target - sums, eps=0.5)
        nearest = np.argsort(distances)[: 8 * _COMBINATIONS_TRIED]
        quads = np.sort(np.hstack([pairs[nearest], pairs[partners[nearest]]]), axis=1)
        origin = best
        for quad in quads[np.sort(np.unique(quads, axis=0, return_index=True)[1])][
            :_COMBINATIONS_TRIED
        ]:
            picks, trial = chosen[quad[quad < len(chosen)]], origin.copy()
            trial[moves.knob[picks]] = reached[0, picks]
            if (trial_merit := merit(trial)) < best_merit:
                best, best_merit = trial, trial_merit
    return best


def _reduced(columns: np.ndarray) -> Floats:
    """Complex columns as real rows, in their leading dimensions."""
    rows = np.vstack([columns.real, columns.imag]).T
    return np.asarray(rows @ np.linalg.svd(rows, full_matrices=False)[2][:_MOST_DIMENSIONS].T)
