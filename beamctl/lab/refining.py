"""Measure where it matters, correct the model, search again; keep the best state measured."""

import itertools
from dataclasses import asdict, dataclass, replace

import numpy as np

from beamctl.calibration.refinement import (
    ROOM_READINGS,
    Circumstances,
    Correction,
    FarField,
    Spot,
    corrected,
    focused_codes,
    room_codes,
)
from beamctl.errors import InputError
from beamctl.lab.requests import RefineRequest
from beamctl.lab.sampling import DirectPath, facing_the_array, samples_at
from beamctl.lab.station import Station
from beamctl.measurement.coverage import dense_cut
from beamctl.model.controls import Codes
from beamctl.model.directions import azimuth_elevation, in_front, rolled
from beamctl.model.elements.coupled import CoupledElements
from beamctl.model.figures.lobes import lobe_around, local_maxima
from beamctl.model.figures.metrics import reference_direction
from beamctl.model.geometry import is_line
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.progress import Progress
from beamctl.model.units import (
    UV,
    Document,
    Floats,
    asin_deg,
    format_hz,
    heading_of,
    to_db,
    to_uv,
)
from beamctl.model.zones import Zone
from beamctl.planning import Plan, basis_of, planned_beam, with_codes
from beamctl.quantize.moves import Moves
from beamctl.quantize.search import search_codes
from beamctl.range.gating import check_gate_holds
from beamctl.range.geometry import Poses
from beamctl.range.mounts import Stop
from beamctl.range.response import Ports, ports_of
from beamctl.range.view import modelled_ports, seen_terms, view_of
from beamctl.synthesis.limits import Check
from beamctl.synthesis.search_settings import SearchSettings

_DEFAULT_NULL_DB = -60.0
# The search aims this much deeper than asked, since the model is never exact.
_MARGIN_DB = 8.0
_NULL_READINGS, _SIDELOBE_ROUNDS = 50, 4
_ONLY_HERE = "only at the probe, in this room"
_TOO_NEAR = (
    f"these levels hold {_ONLY_HERE}: it is too near to show the far field, at which the codes aim "
    "by a model without coupling; `beamctl characterize` measures a true one"
)
_ROOM_CHANGED = (
    "the echoes are not as they were learnt, so they were read afresh; `beamctl characterize "
    "--keep design,unit` learns the new room"
)
_UNGATED = (
    f"what was read holds {_ONLY_HERE}: with no `gate` in [range], an echo cannot be told from the "
    "array, and a null may be cancelling one"
)


@dataclass(frozen=True)
class _Target:
    """A direction to measure, the level aimed for there, and the null that it is part of."""

    point: UV
    aim_db: float
    null: Zone | None = None

    def to_dict(self, phi_deg: float) -> Document:
        """Its `angle_deg` is along the plane that the azimuth axis sweeps."""
        direction = in_front(self.point)
        angle = azimuth_elevation(rolled(direction, -phi_deg))[0]
        angles = (round(float(each), 3) + 0.0 for each in (angle, *azimuth_elevation(direction)))
        return dict(zip(("angle_deg", "azimuth_deg", "elevation_deg"), angles, strict=True))


@dataclass(frozen=True, eq=False)
class _Round:
    """One set of codes as measured. A noisy reading may flatter, so the best are read again.

    `seen_db` are the probe's readings. `levels_db` are those too, or else the corrected model's far
    field, where that is the better guide. `far` is that of a characterized array.
    """

    codes: Codes
    targets: list[_Target]
    levels_db: Floats
    seen_db: Floats
    far: FarField | None = None
    is_confirmed: bool = False

    @property
    def level_db(self) -> float:
        return float(self.levels_db.max())

    @property
    def excess_db(self) -> float:
        """How far it is from its aims, which are never far under what the model can tell."""
        aims = np.array([each.aim_db for each in self.targets])
        aims = np.maximum(aims, to_db(self.far.errors / 2)) if self.far else aims
        return float((self.levels_db - aims).max())

    @property
    def shown_db(self) -> Floats:
        return self.far.expected_db if self.far else self.seen_db

    def rank(self) -> tuple[int, float]:
        """Lower is better: first in how many stated depths are missed, then in the excess."""
        missed = {
            each.null.key
            for each, level in zip(self.targets, self.levels_db, strict=True)
            if each.null and each.null.upper_db is not None and level > each.null.upper_db
        }
        return len(missed), self.excess_db


@dataclass(frozen=True)
class RefinedCheck:
    """One of the beam's limits. Unless `is_measured`, its value is from the corrected model."""

    check: Check
    is_measured: bool

    def __str__(self) -> str:
        return f"{self.check} ({'measured' if self.is_measured else 'predicted, not measured'})"

    @property
    def met(self) -> bool | None:
        """None for a limit that seems to hold, but was not measured."""
        return self.check.met if self.is_measured or not self.check.met else None


@dataclass(frozen=True, eq=False)
class Refined:
    """The codes that are best to apply, and what is known of them. `improved` is False if they
    are the ones that were planned."""

    plan: Plan
    checks: list[RefinedCheck]
    improved: bool
    readings: int
    rounds_db: list[float]
    final: _Round
    far_field: FarField | None
    phi_deg: float
    warnings: list[str]

    @property
    def met(self) -> bool | None:
        verdicts = {each.met for each in self.checks}
        return False if False in verdicts else None if None in verdicts else True

    def to_dict(self) -> Document:
        final, far = self.final, self.far_field
        unknown = dict.fromkeys(("far_field_db", "uncertainty_db", "at_worst_db"))
        levels = final.shown_db.tolist()
        return {
            "readings": self.readings,
            "rounds_db": self.rounds_db,
            "level_db": max(levels),
            **(far.to_dict(slice(None)) if far else unknown),
            "measured": [
                at.to_dict(self.phi_deg)
                | {"level_db": levels[row], "limit_db": at.null and at.aim_db}
                | {"at_probe_db": float(final.seen_db[row])}
                | (far.to_dict(slice(row, row + 1)) if far else unknown)
                for row, at in enumerate(final.targets)
            ],
            "checks": [
                asdict(each.check) | {"met": each.met, "measured": each.is_measured}
                for each in self.checks
            ],
            "met": self.met,
            "improved": self.improved,
            "warnings": self.warnings,
        }

    def planned_beam(self) -> PlannedBeam:
        """What was measured stands above what the plan's own model predicts of these codes."""
        beam = planned_beam(self.plan)
        plan: Document = beam.plan | {
            "refined": self.to_dict(),
            "missed": [str(each) for each in self.checks if each.met is False],
        }
        known = {(each.check.key, each.check.description): each.check for each in self.checks}
        if quantized := self.plan.quantized:
            checks = (known.get((each.key, each.description), each) for each in quantized.checks)
            plan["quantized"] = plan["quantized"] | {"checks": [each.to_dict() for each in checks]}
        return replace(beam, plan=plan)


class Refinement:
    """A beam with nulls is refined at them; any other at the tops of its sidelobes."""

    def __init__(
        self, station: Station, plan: Plan, request: RefineRequest, progress: Progress
    ) -> None:
        self._station, self._plan, self._progress = station, plan, progress
        self._basis, self._phi = basis_of(plan), station.geometry.cut_phi_deg
        self._others: Stop = {}
        is_gated = station.bench.gate is not None
        geometry = station.geometry.behind_a_gate() if is_gated else station.geometry
        self._array, goal = self._basis.array, self._basis.goal
        if (
            "azimuth" not in station.positioners
            or self._array.phasing is None
            or not self._basis.excitation
        ):
            raise InputError(
                "refining needs a turntable, phase shifters, and a beam that is not given as codes"
            )
        check_gate_holds(station.bench.gate, self._array, self._basis.codes)
        self._peak = self._visible(reference_direction(plan.ideal.pattern, goal.aim), "the beam")
        self._nulls = [
            _Target(
                self._visible((point[0], point[1]), zone.key),
                zone.upper_db or _DEFAULT_NULL_DB,
                zone,
            )
            for zone in goal.nulls
            for point in zone.outline(plan.positions_wavelengths, 1)
        ]
        self._is_in_a_room = geometry.room_at(self._array.frequency_hz) is not None
        self._spots: list[Spot] = []
        self._reached: dict[UV, Stop] = {}
        self._direct: DirectPath | None = None
        self._correction: Correction | None = None
        self._port = 0
        self._is_near = self._probe_is_too_near()
        targets = self._targets(self._basis.codes)
        self._seen = Circumstances(
            geometry,
            None,
            station.receiver.device.has_phase,
            self._is_characterized([self._peak, *(each.point for each in targets)]),
            is_gated,
        )
        cost = self._cost(targets)
        least = 3 * cost + len(self._nulls) * (2 + (ROOM_READINGS if self._is_in_a_room else 0))
        self._budget = request.max_readings or (
            max(_NULL_READINGS, least) if self._nulls else (_SIDELOBE_ROUNDS + 1) * cost
        )
        if self._budget < least:
            raise InputError(f"max_readings: this beam needs at least {least}; allow more")

    def run(self) -> Refined:
        station = self._station
        swept = station.swept_hz([self._array.frequency_hz])
        with station.radiating(swept, station.power_dbm(None), self._checkpoint):
            stop = self._stop(self._peak)
            stop = facing_the_array(station, stop, self._basis.codes, self._checkpoint)
            self._others = {axis: value for axis, value in stop.items() if axis == "probe"}
            rounds, history = self._rounds()
        start = rounds[0]
        best = min((each for each in rounds if each.is_confirmed or each is start), key=_Round.rank)
        checks = {each: self._checks(each) for each in dict.fromkeys((start, best))}
        missed = {each: sum(own.met is False for own in checks[each]) for each in checks}
        if (missed[best], best.level_db) >= (missed[start], start.level_db):
            best = start
        is_modelled = self._seen.is_characterized
        is_far = is_modelled or (self._seen.is_gated and not self._is_near)
        far = self._far_field(best.codes, best.targets) if is_far else None
        warnings = list(self._direct.doubts) if self._direct else []
        if self._is_in_a_room and self._corrected().has_the_room_changed:
            warnings.append(_ROOM_CHANGED)
        if self._is_near and not is_far:
            warnings.append(_TOO_NEAR)
        if not (self._seen.is_gated or (is_modelled and self._knows_the_room())):
            warnings.append(_UNGATED)
        return Refined(
            with_codes(self._plan, best.codes, self._array),
            checks[best],
            any((best.codes[kind] != start.codes[kind]).any() for kind in best.codes),
            len(self._spots),
            [float(each.shown_db.max()) for each in (start, *history)],
            replace(best, far=far) if is_modelled else best,
            far,
            self._phi,
            warnings,
        )

    def _knows_the_room(self) -> bool:
        room = self._seen.geometry.room_at(self._array.frequency_hz)
        return room is not None and room.is_gated == self._seen.is_gated

    def _rounds(self) -> tuple[list[_Round], list[_Round]]:
        """Every set of codes as last read, and the first reading of all but the planned ones."""
        codes = self._basis.codes
        rounds, history = [self._measure(codes, probing=True)], []
        for seed in itertools.count((self._plan.beam.search or SearchSettings()).seed):
            if min(rounds, key=_Round.rank).excess_db < 0:
                self._confirm_best(rounds)
            best = min(rounds, key=_Round.rank)
            # There must be room for one more round, and then for confirming the best.
            if best.excess_db < 0 or not self._has_room(best.targets, best.targets):
                break
            codes = self._searched(codes, seed)
            targets = self._targets(codes)
            if not self._has_room(targets, max(targets, best.targets, key=len)):
                break
            rounds.append(self._measure(codes))
            history.append(rounds[-1])
        self._confirm_best(rounds)
        return rounds, history

    def _confirm_best(self, rounds: list[_Round]) -> None:
        while not (best := min(rounds, key=_Round.rank)).is_confirmed and self._has_room(
            best.targets
        ):
            rounds[rounds.index(best)] = replace(self._measure(best.codes), is_confirmed=True)

    def _has_room(self, *rounds: list[_Target]) -> bool:
        return len(self._spots) + sum(map(self._cost, rounds)) <= self._budget

    def _cost(self, targets: list[_Target]) -> int:
        """The readings in a round. A near probe takes a second, focused one at each target."""
        return 1 + len(targets) * (1 + self._is_near)

    def _corrected(self) -> Correction:
        """The array as all the readings so far show it."""
        if self._correction is None:
            self._correction = corrected(self._array, self._spots, self._seen)
        return self._correction

    def _far_field(self, codes: Codes, targets: list[_Target]) -> FarField:
        points = np.array([each.point for each in targets])
        return self._corrected().far_field(codes, self._peak, points)

    def _is_characterized(self, points: list[UV]) -> bool:
        element = self._array.element
        if not isinstance(element, CoupledElements) or element.reach is None:
            return False
        return bool(element.covers(np.array(points)).all())

    def _searched(self, near: Codes, seed: int) -> Codes:
        basis, settings = self._basis, self._plan.beam.search or SearchSettings()
        assert basis.excitation is not None
        zones = tuple(
            replace(zone, upper_db=(zone.upper_db or _DEFAULT_NULL_DB) - _MARGIN_DB)
            if zone.role == "null"
            else zone
            for zone in basis.goal.zones
        )
        array, ideal = self._corrected().array, basis.excitation
        # Searched codes have a common phase of their own, which must not pass for rounding error.
        turn = np.angle(np.vdot(ideal.weights(array), array.weights(basis.codes)))
        return search_codes(
            array,
            replace(ideal, phases_rad=ideal.phases_rad + turn),
            replace(basis.goal, zones=zones),
            basis.codes,
            settings.model_copy(update={"seed": seed, "band_hz": None}),
            lambda *_: self._checkpoint(),
            near=near,
        )

    def _checks(self, measured: _Round) -> list[RefinedCheck]:
        """Judges each of the beam's limits, by the readings where they settle it."""
        model = with_codes(self._plan, measured.codes, self._corrected().array)
        zones = {zone.key: zone for zone in self._basis.goal.zones}
        checks = [
            self._judged(check, zones.get(check.key), measured)
            for check in (model.quantized or model.ideal).checks
            if check.limit is not None
        ]
        for outcome in with_codes(self._plan, measured.codes, self._array).band:
            at = f" at {format_hz(outcome.pattern.frequency_hz)}"
            checks += [
                RefinedCheck(replace(check, description=check.description + at), False)
                for check in outcome.checks
                if check.limit is not None
            ]
        return checks

    def _judged(self, check: Check, zone: Zone | None, measured: _Round) -> RefinedCheck:
        if zone is None or check.limit != zone.upper_db or check.limit is None:
            return RefinedCheck(check, False)
        if self._is_near and not self._seen.is_characterized:
            return RefinedCheck(check, False)
        points = np.array([each.point for each in measured.targets])
        if zone.role == "null":
            inside = np.array([each.null is zone for each in measured.targets])
        else:
            inside = zone.holds(points) & (
                zone.area is not None or is_line(self._array.positions_m)
            )
        if not inside.any():
            return RefinedCheck(check, False)
        level = float((measured.levels_db - to_db(zone.scale(points)))[inside].max())
        seen = replace(check, value=level, met=level <= check.limit, expected=None)
        # A reading can show that a region breaks its limit, but not that all of it holds. A wide
        # null is read across its width, and the model must agree between those readings.
        settles = not seen.met or (zone.role == "null" and (inside.sum() == 1 or check.met))
        far = self._far_field(measured.codes, measured.targets) if measured.far else None
        if far and seen.met:
            settles = settles and far.at_worst_db[inside].max() <= check.limit
        elif far and self._is_in_a_room and far.at_best_db[inside].max() <= check.limit:
            # The echoes leave too much doubt to call it missed.
            return RefinedCheck(replace(seen, met=True), False)
        return RefinedCheck(seen if settles else check, bool(settles))

    def _measure(self, codes: Codes, probing: bool = False) -> _Round:
        targets, peak = self._targets(codes), self._read(self._peak, codes)
        if not peak:
            raise InputError(
                "there is no signal in the beam direction; check the source and the cables"
            )
        seen = []
        for target in targets:
            seen.append(self._read(target.point, codes) / peak)
            for further in self._further(codes, target.point, probing and bool(self._nulls)):
                self._read(target.point, further)
        if not (self._is_near or self._seen.is_characterized):
            return _Round(codes, targets, to_db(seen), to_db(seen))
        far = self._far_field(codes, targets)
        known = far if self._seen.is_characterized else None
        return _Round(codes, targets, to_db(far.levels), to_db(seen), known)

    def _further(self, codes: Codes, point: UV, probing: bool) -> list[Codes]:
        """Other codes to read at a target, which show the model what `codes` alone cannot."""
        array, pose, seen = self._array, self._pose(point), self._seen
        of_the_room = room_codes(array, codes, point, pose, seen) if probing else []
        if not self._is_near:
            return [*self._nudges(codes, point), *of_the_room] if probing else []
        direct = seen.geometry.without_rooms()
        paths = seen_terms(array.pattern(array.feed), direct, pose, seen.ports)[0]
        focused, aimed = focused_codes(array, codes, point, paths)
        return [*focused[:2], aimed, *of_the_room] if probing else focused[:1]

    def _targets(self, codes: Codes) -> list[_Target]:
        if self._nulls:
            return self._nulls
        angles, levels = dense_cut(self._array.pattern(self._array.weights(codes)), self._phi)
        heading = heading_of(np.radians(self._phi))
        if abs(heading @ [self._peak[1], -self._peak[0]]) > 1e-4:
            raise InputError(
                f"this beam has no nulls, and lies off the φ = {self._phi:g}° cut, in which "
                "sidelobes are refined"
            )
        peak_deg = asin_deg(float(heading @ self._peak))
        first, top, last = lobe_around(levels, int(np.abs(angles - peak_deg).argmin()))
        targets = [
            _Target(
                to_uv([round(float(angles[each]), 1), self._phi]),
                self._plan.ideal.metrics.sidelobe_db or 0.0,
            )
            for each in local_maxima(levels)
            if not first <= each <= last
            and levels[each] < 0.7 * levels[top]
            and abs(angles[each]) < 85
        ]
        if not targets:
            raise InputError("this beam has no nulls, and no sidelobes in the cut, to refine")
        for target in targets:
            self._station.check_stop(self._stop(target.point))
        return targets

    def _nudges(self, codes: Codes, point: UV) -> list[Codes]:
        """Two small changes, a quarter turn apart at this angle, which show the null's phase."""
        array = self._array
        moves = Moves(array, codes, [array.frequency_hz])
        positions = moves.positions(codes)
        reached, allowed, changes = (each.reshape(-1) for each in moves.options(positions[None]))
        look = np.exp(2j * np.pi * array.positions_wavelengths @ np.array(point))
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

    def _read(self, point: UV, codes: Codes) -> complex:
        """The first reading is of the peak, which shows the gate's place and the stronger port."""
        stop = self._stop(point)
        [sample] = samples_at(self._station, stop, [codes], self._checkpoint)
        if self._direct is None:
            self._direct = DirectPath(
                self._station.bench, sample.readings[None], [self._array.frequency_hz], codes=codes
            )
            self._port = int(np.abs(self._direct.of(sample.readings)).argmax())
            self._seen = replace(self._seen, ports=self._ports(point))
        self._correction = None
        value = complex(self._direct.of(sample.readings, codes=codes)[0, self._port])
        self._spots.append(Spot(self._reached.setdefault(point, sample.reached), codes, value))
        return value

    def _ports(self, peak: UV) -> Ports:
        """The port that is read, if the model knows how the array is polarised."""
        station, pattern = self._station, self._array.pattern(self._array.feed)
        ports = ports_of(station.channels, tuple(station.axes))
        return modelled_ports(
            pattern, self._seen.geometry, ports and (ports[self._port],), self._pose(peak)
        )

    def _pose(self, point: UV) -> Poses:
        axes, values = zip(*self._stop(point).items(), strict=True)
        positions = np.array([values])
        return self._station.geometry.poses(axes, positions).with_probe_rolled(axes, positions)

    def _checkpoint(self) -> None:
        self._progress("refining", len(self._spots), self._budget)

    def _stop(self, point: UV) -> Stop:
        [values] = self._station.geometry.stops_towards(in_front([point])).round(3).tolist()
        own = dict(zip(self._station.geometry.mount.axes, values, strict=True))
        return {**self._station.stop_at(), **own, **self._others}

    def _visible(self, point: UV, what: str) -> UV:
        """Refuses a direction that the mount cannot turn to the probe."""
        if np.linalg.norm(self._pose(point).directions[0] - in_front(point)) > 1e-4:
            raise InputError(
                f"{what} lies outside the φ = {self._phi:g}° cut, where the turntable cannot look"
            )
        self._station.check_stop(self._stop(point))
        return point

    def _probe_is_too_near(self) -> bool:
        """Whether even a perfect array would read far from its far field, where it matters."""
        far, targets = self._plan.ideal.pattern, self._targets(self._basis.codes)
        points = np.array([self._peak, *(each.point for each in targets)]).T
        near = view_of(far, self._station.geometry.without_rooms())
        seen, truly = (np.abs(each.field(*points)) for each in (near, far))
        blur_db = to_db(seen[1:] / seen[0] - truly[1:] / truly[0])
        return bool(np.any(blur_db > np.array([each.aim_db for each in targets]) - 6))
