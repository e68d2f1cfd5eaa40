"""The search's candidates against rounding, by their exact figures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.model.controls import Codes
from beamctl.model.metrics import reference_direction
from beamctl.model.units import Complexes, to_db
from beamctl.quantize.cost import SearchCost
from beamctl.synthesis.choosing import Demerit, demerit
from beamctl.synthesis.search_settings import SearchSettings

# What the sidelobes may give up so that a missed limit comes closer.
_SIDELOBE_RISE_DB = 1.0
_NEGLIGIBLE_DB = 0.1
_MOST_JUDGED = 6


@dataclass(frozen=True, order=True)
class _Verdict:
    breaks_a_guard: bool
    shortfall_db: float
    level_db: float


class Judge:
    """Picks the best codes by their exact figures, each at the band's worst frequency."""

    def __init__(
        self,
        band_costs: Sequence[SearchCost],
        ideal: Sequence[Complexes],
        rounded: Codes,
        settings: SearchSettings,
    ) -> None:
        self._band_costs, self._rounded = band_costs, rounded
        wanted = [
            demerit(each.array, each.goal, own) for each, own in zip(band_costs, ideal, strict=True)
        ]
        plain = self._demerits(rounded)
        self._widest = [
            max((one.beamwidth_deg or 180) * settings.max_widening, other.beamwidth_deg or 180)
            for one, other in zip(wanted, plain, strict=True)
        ]
        level = max(each.level_db for each in plain)
        self._rounding = _Verdict(False, max(each.shortfall_db for each in plain), level)
        self.most_sidelobe_db = level + _SIDELOBE_RISE_DB
        stated = band_costs[0].goal.sidelobe_db
        floor = min(max(each.level_db for each in wanted), 0 if stated is None else stated)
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
        return [
            demerit(each.array, each.goal, each.array.weights(codes)) for each in self._band_costs
        ]

    def _verdict(self, codes: Codes) -> _Verdict:
        demerits = self._demerits(codes)
        level = max(each.level_db for each in demerits)
        broken = level > self.most_sidelobe_db
        for search_cost, own, widest in zip(self._band_costs, demerits, self._widest, strict=True):
            pattern = search_cost.array.pattern(search_cost.array.weights(codes))
            point = reference_direction(pattern, search_cost.goal.aim)
            field_db = to_db(pattern.field(*point)) - to_db(
                search_cost.array.element_at(np.array(point))
            )
            broken |= bool(field_db < to_db(search_cost.least_field) - 1e-3)
            # A shaped beam's width is set by its masks.
            broken |= not search_cost.sampled.lower.any() and (own.beamwidth_deg or 180) > widest
        return _Verdict(bool(broken), max(each.shortfall_db for each in demerits), level)
