"""The search's candidates against rounding, by their exact figures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.model.controls import Codes
from beamctl.model.figures.metrics import reference_direction
from beamctl.model.units import FLOOR_DB, Complexes, Floats, to_db
from beamctl.quantize.asked_pattern import AskedPattern
from beamctl.quantize.cost import SearchCost
from beamctl.synthesis.choosing import Demerit, demerit
from beamctl.synthesis.search_settings import SearchSettings

# What the level may give up so that a missed limit comes closer.
_RISE_DB = 1.0
# A kept pattern must be better by this much, so that it is so however it is sampled.
_CLEAR_DB = 0.1
# More than sampling can hide of a sidelobe.
_ANOTHER_BEAM_DB = 2.0
_NEGLIGIBLE_DB = 0.1
_MOST_JUDGED = 6


@dataclass(frozen=True, order=True)
class _Verdict:
    breaks_a_guard: bool
    shortfall_db: float
    level_db: float


class Judge:
    """Picks the best codes by their exact figures, each at the band's worst frequency.

    The level that it lowers is that of the sidelobes, or the largest error of a kept pattern.
    """

    def __init__(
        self,
        band_costs: Sequence[SearchCost],
        ideal: Sequence[Complexes],
        rounded: Codes,
        settings: SearchSettings,
    ) -> None:
        self._band_costs, self._rounded, goal = band_costs, rounded, band_costs[0].goal
        self._keeps_pattern = goal.keeps_pattern
        self._is_shaped = bool(band_costs[0].sampled.lower.any())
        wanted = [
            demerit(each.array, each.goal, own) for each, own in zip(band_costs, ideal, strict=True)
        ]
        self._asked = list(map(_asked_pattern, band_costs, ideal, wanted))
        self._plain = plain = self._demerits(rounded)
        self._plain_departures = self._departures_db(rounded)
        self._widest = [
            max((one.beamwidth_deg or 180) * settings.max_widening, other.beamwidth_deg or 180)
            for one, other in zip(wanted, plain, strict=True)
        ]
        level = max(each.level_db for each in plain)
        self._rounding = _Verdict(False, max(each.shortfall_db for each in plain), level)
        self.most_level_db = level + _RISE_DB
        levels = map(self._level_db, self._asked, ideal, wanted)
        floor = min(max(levels), 0 if goal.sidelobe_db is None else goal.sidelobe_db)
        self.leaves_nothing_to_gain = (
            not self._rounding.shortfall_db and level < floor + _NEGLIGIBLE_DB
        )

    def best(self, candidates: Sequence[Codes]) -> Codes:
        """`candidates` come best first, as far as the search could tell."""
        best, verdict, judged = self._rounded, self._rounding, 0
        for codes in candidates:
            own = self._verdict(codes)
            if own < verdict:
                best, verdict = codes, own
            judged += not own.breaks_a_guard
            if judged >= _MOST_JUDGED and not verdict.shortfall_db:
                break
        return best

    def meets_the_limits(self, codes: Codes) -> bool:
        return not self._verdict(codes).shortfall_db

    def _demerits(self, codes: Codes) -> list[Demerit]:
        demerits = []
        for each, asked in zip(self._band_costs, self._asked, strict=True):
            weights = each.array.weights(codes)
            own = demerit(each.array, each.goal, weights)
            demerits.append(replace(own, level_db=self._level_db(asked, weights, own)))
        return demerits

    def _level_db(self, asked: AskedPattern | None, weights: Complexes, own: Demerit) -> float:
        if asked is None:
            return own.level_db
        if self._keeps_pattern:
            return float(asked.errors_db(weights)[0])
        return asked.sidelobes_db(weights)

    def _departures_db(self, codes: Codes) -> Floats:
        return np.array(
            [
                asked.demerits_db(each.array.weights(codes))
                for each, asked in zip(self._band_costs, self._asked, strict=True)
                if asked and self._keeps_pattern
            ]
        )

    def _verdict(self, codes: Codes) -> _Verdict:
        demerits = self._demerits(codes)
        level = max(each.level_db for each in demerits)
        shortfall = max(each.shortfall_db for each in demerits)
        broken = level > self.most_level_db
        if self._keeps_pattern:
            room = _RISE_DB if shortfall < self._rounding.shortfall_db else -_CLEAR_DB
            most = np.maximum(self._plain_departures + room, FLOOR_DB)
            broken |= bool(np.any(self._departures_db(codes) > most))
        elif self._is_shaped:
            # No null is worth the shape.
            broken |= max(each.shape_shortfall_db for each in demerits) > 1e-9 + max(
                each.shape_shortfall_db for each in self._plain
            )
        for search_cost, own, widest in zip(self._band_costs, demerits, self._widest, strict=True):
            pattern = search_cost.array.pattern(search_cost.array.weights(codes))
            point = reference_direction(pattern, search_cost.goal.aim)
            field_db = to_db(pattern.field(*point)) - to_db(
                search_cost.array.element_at(np.array(point))
            )
            broken |= bool(field_db < to_db(search_cost.least_field) - 1e-3)
            if not (self._is_shaped or self._keeps_pattern):
                broken |= (own.beamwidth_deg or 180) > widest
        return _Verdict(bool(broken), shortfall, level)


def _asked_pattern(cost: SearchCost, ideal: Complexes, own: Demerit) -> AskedPattern | None:
    """None where the usual sidelobe level will do, because it counts no lobe that is meant."""
    is_single = own.level_db < to_db(cost.highest_sidelobe) + _ANOTHER_BEAM_DB
    if not cost.goal.keeps_pattern and (cost.named_region or is_single):
        return None
    return AskedPattern(cost.array, cost.goal, ideal)
