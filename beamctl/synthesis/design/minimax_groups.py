"""Group gains by linear programming, and borders by local search, for the lowest sidelobes."""

import numpy as np

from beamctl.model.figures.lobes import local_maxima
from beamctl.model.progress import Progress
from beamctl.model.units import Floats, Ints

_MOST_EXCHANGES = 20


class MinimaxGroups:
    """`terms` is [direction, element]: each element's real field at unit gain, in gain order.

    Its first row is the main lobe's top, and the rest cover the sidelobes.
    """

    def __init__(self, terms: Floats) -> None:
        self._sums = np.hstack([np.zeros((len(terms), 1)), np.cumsum(terms, axis=1)])
        self._sums /= abs(self._sums[0, -1])

    def improve(self, borders: Ints, gains: Floats, progress: Progress) -> tuple[Ints, Floats]:
        """Moves borders, singly and together, by ever smaller steps while that helps."""
        level, gains = self._solve(borders, gains, np.inf)
        inner = np.eye(len(borders), dtype=int)[1:-1]
        moves = np.vstack([inner, inner[1:] + inner[:-1], inner.sum(axis=0, keepdims=True)])
        steps = 2 ** np.arange(max(int(borders[-1] / len(borders) / 2), 1).bit_length())[::-1]
        for done, step in enumerate(steps):
            improved = True
            while improved:
                improved = False
                for move in np.vstack([moves, -moves]):
                    progress("moving borders", done, len(steps))
                    trial = borders + step * move
                    if np.diff(trial).min() > 0:
                        trial_level, trial_gains = self._solve(trial, gains, level)
                        if trial_level < level * (1 - 1e-3):
                            borders, level, gains, improved = trial, trial_level, trial_gains, True
        return borders, gains

    def _solve(self, borders: Ints, gains: Floats, to_beat: float) -> tuple[float, Floats]:
        """Solves on the highest lobes alone, adding lobes until none is left higher."""
        from scipy.optimize import linprog

        fields = np.diff(self._sums[:, borders], axis=1)
        top, fields, count = fields[0], fields[1:], len(gains)
        active, bound = np.zeros(0, int), 0.0
        for _ in range(_MOST_EXCHANGES):
            levels = np.abs(fields @ gains / (top @ gains))
            if levels.max() <= bound * 1.002:
                break
            tops = local_maxima(levels)
            active = np.union1d(active, tops[np.argsort(-levels[tops])[: 3 * count + 8]])
            rows = np.vstack([fields[active], -fields[active]])
            result = linprog(
                np.append(np.zeros(count), 1),
                A_ub=np.hstack([rows, -np.ones((len(rows), 1))]),
                b_ub=np.zeros(len(rows)),
                A_eq=[np.append(top, 0)],
                b_eq=[1],
            )
            if not result.success or result.fun >= to_beat:
                return np.inf, gains
            gains, bound = result.x[:-1], result.fun
        return float(np.abs(fields @ gains).max()), gains
