"""Measure where it matters, correct the model, search again; keep the best state measured."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from beamctl.calibration.refinement import Spot, updated_array
from beamctl.errors import InputError
from beamctl.lab.mount import table_angle
from beamctl.lab.requests import RefineRequest
from beamctl.lab.sampling import sample
from beamctl.lab.station import Station
from beamctl.measurement.comparison import dense_cut
from beamctl.model.controls import Codes
from beamctl.model.lobes import lobe_around, local_maxima
from beamctl.model.metrics import reference_direction
from beamctl.model.progress import Progress
from beamctl.model.units import Document, Floats, asin_deg, heading_of, to_db, to_uv
from beamctl.planning import Plan, basis_of, with_codes
from beamctl.quantize.moves import Moves
from beamctl.quantize.search import search_codes
from beamctl.synthesis.search_settings import SearchSettings

_DEFAULT_NULL_DB = -60.0
# The search aims this much deeper than asked, since the model is never exact.
_MARGIN_DB = 8.0
_NULL_READINGS, _SIDELOBE_ROUNDS = 50, 4


@dataclass(frozen=True, eq=False)
class _Round:
    codes: Codes
    angles_deg: list[float]
    levels_db: Floats
    excess_db: float


class Refinement:
    """A beam with nulls is refined at them; any other at the tops of its sidelobes."""

    def __init__(
        self, station: Station, plan: Plan, request: RefineRequest, progress: Progress
    ) -> None:
        self._station, self._plan, self._progress = station, plan, progress
        self._phi = station.mount.cut_phi_deg
        if (
            station.positioner is None
            or station.array.phasing is None
            or basis_of(plan).excitation is None
        ):
            raise InputError(
                "refining needs a turntable, phase shifters, and a beam that is not given as codes"
            )
        self._peak_deg = self._in_cut(
            np.array(reference_direction(plan.ideal.pattern, basis_of(plan).goal.aim)), "the beam"
        )
        self._nulls = [
            (self._in_cut(point, zone.key), zone.upper_db or _DEFAULT_NULL_DB)
            for zone in basis_of(plan).goal.nulls
            for point in zone.outline(plan.positions_wavelengths, 1)
        ]
        self._spots: list[Spot] = []
        self._cost = len(self._targets(basis_of(plan).codes)) + 1
        self._budget = request.max_readings or (
            _NULL_READINGS if self._nulls else (_SIDELOBE_ROUNDS + 1) * self._cost
        )
        if self._budget < (least := 3 * self._cost + 2 * len(self._nulls)):
            raise InputError(f"max_readings: this beam needs at least {least}; allow more")

    def run(self) -> tuple[Plan, Document]:
        station = self._station
        rounds: list[_Round] = []
        history = []
        with station.radiating(
            [station.bench.frequency_hz], station.power_dbm(None), self._checkpoint
        ):
            for codes in self._attempts():
                rounds.append(self._measure(codes, probing=not rounds))
                history.append(float(rounds[-1].levels_db.max()))
                # A noisy reading may flatter the codes, so the best are always read afresh.
                if rounds[-1].excess_db < 0 or not self._has_room:
                    best = min(rounds, key=lambda each: each.excess_db)
                    final = rounds[rounds.index(best)] = self._measure(best.codes, probing=False)
                    if final.excess_db < 0 or not self._has_room:
                        break
        limits: list[float | None] = [limit for _, limit in self._nulls]
        limits = limits or [None] * len(final.angles_deg)
        measured = [
            {"angle_deg": angle, "level_db": level, "limit_db": limit}
            for angle, level, limit in zip(
                final.angles_deg, final.levels_db.tolist(), limits, strict=True
            )
        ]
        stated = any(zone.upper_db is not None for zone in basis_of(self._plan).goal.nulls)
        return with_codes(self._plan, final.codes), {
            "readings": len(self._spots),
            "rounds_db": history,
            "level_db": float(final.levels_db.max()),
            "measured": measured,
            "met": not stated or final.excess_db <= 0,
        }

    @property
    def _has_room(self) -> bool:
        """For one more round, and then for confirming the best."""
        return len(self._spots) + 2 * self._cost <= self._budget

    def _attempts(self) -> Iterator[Codes]:
        plan, station = self._plan, self._station
        excitation = basis_of(plan).excitation
        assert excitation is not None
        zones = tuple(
            replace(zone, upper_db=(zone.upper_db or _DEFAULT_NULL_DB) - _MARGIN_DB)
            if zone.role == "null"
            else zone
            for zone in basis_of(plan).goal.zones
        )
        codes, settings = basis_of(plan).codes, plan.beam.search or SearchSettings()
        for seed in itertools.count(settings.seed):
            yield codes
            model = updated_array(
                station.array, self._spots, self._phi, station.receiver.device.has_phase, codes
            )
            local = settings.model_copy(update={"seed": seed, "band_hz": None})
            codes = search_codes(
                model,
                excitation,
                replace(basis_of(plan).goal, zones=zones),
                basis_of(plan).codes,
                local,
                lambda *_: self._checkpoint(),
                near=codes,
            )

    def _measure(self, codes: Codes, probing: bool) -> _Round:
        targets = self._targets(codes)[: self._budget - len(self._spots) - 1]
        peak = self._read(self._peak_deg, codes)
        if not peak:
            raise InputError(
                "there is no signal in the beam direction; check the source and the cables"
            )
        levels = []
        for angle, _ in targets:
            levels.append(float(to_db(self._read(angle, codes) / peak)))
            for nudged in self._nudges(codes, angle) if probing and self._nulls else ():
                self._read(angle, nudged)
        excess = max(level - limit for level, (_, limit) in zip(levels, targets, strict=True))
        return _Round(codes, [angle for angle, _ in targets], np.array(levels), excess)

    def _targets(self, codes: Codes) -> list[tuple[float, float]]:
        """Angles, each with the level wanted there."""
        targets = self._nulls
        if not targets:
            array = self._station.array
            angles, levels = dense_cut(array.pattern(array.weights(codes)), self._phi)
            first, top, last = lobe_around(levels, int(np.abs(angles - self._peak_deg).argmin()))
            tops = [
                each
                for each in local_maxima(levels)
                if not first <= each <= last
                and levels[each] < 0.7 * levels[top]
                and abs(angles[each]) < 85
            ]
            wanted = self._plan.ideal.metrics.sidelobe_db or 0.0
            targets = [(round(float(angles[each]), 1), wanted) for each in tops]
        if not targets:
            raise InputError("this beam has no nulls, and no sidelobes in the cut, to refine")
        for angle, _ in targets:
            table_angle(self._station.mount, angle)
        return targets

    def _nudges(self, codes: Codes, angle_deg: float) -> list[Codes]:
        """Two small changes, a quarter turn apart at this angle, which show the null's phase."""
        array = self._station.array
        moves = Moves(array, codes, [array.frequency_hz])
        positions = moves.positions(codes)
        reached, allowed, changes = (each.reshape(-1) for each in moves.options(positions[None]))
        look = np.exp(
            2j * np.pi * array.positions_wavelengths @ np.array(to_uv([angle_deg, self._phi]))
        )
        effects = moves.per_move(np.append(array.weights(codes) * look, 0)) * changes * allowed
        first = int(np.abs(effects).argmax())
        nudged = np.tile(positions, (2, 1))
        for row, move in zip(
            nudged,
            (first, int(np.abs((effects * effects[first].conj()).imag).argmax())),
            strict=True,
        ):
            row[moves.knob[move]] = reached[move]
        return [moves.codes(row) for row in nudged]

    def _read(self, angle_deg: float, codes: Codes) -> complex:
        self._checkpoint()
        self._station.move_to(angle_deg, self._checkpoint)
        [value] = sample(self._station, codes, self._checkpoint)
        self._spots.append(Spot(angle_deg, codes, value))
        return value

    def _checkpoint(self) -> None:
        self._progress("refining", len(self._spots), self._budget)

    def _in_cut(self, point: Floats, what: str) -> float:
        heading = heading_of(np.radians(self._phi))
        if np.linalg.norm(point - (point @ heading) * heading) > 1e-4:
            raise InputError(
                f"{what} lies outside the φ = {self._phi:g}° cut, where the turntable cannot look"
            )
        angle = round(asin_deg(float(point @ heading)), 3)
        table_angle(self._station.mount, angle)
        return angle
