"""A bench's instruments, connected, and what is known of their state."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from beamctl.config.bench import LoadedBench
from beamctl.errors import HardwareError, InputError
from beamctl.lab.mount import is_below, reading_for, run_up_from, value_reached
from beamctl.lab.pace import Pace
from beamctl.lab.supervised import Supervised, carry_on
from beamctl.measurement.runs import ONE_CHANNEL
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Codes, codes_document
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Document
from beamctl.range.gain_reference import change_of_correction
from beamctl.range.geometry import RangeGeometry
from beamctl.range.mounts import Axis, Stop
from beamctl.simulation.bench import SimulatedBench
from beamctl.store.calibrations import CalibrationRecord
from beamctl_drivers import Beamformer, Context, DeviceError, Link, Positioner, Receiver
from beamctl_drivers.clock import REAL_CLOCK, Clock
from beamctl_drivers.interfaces import (
    Condition,
    LimitedPositioner,
    MultiChannelReceiver,
    ReportingReceiver,
    SearchingReceiver,
    StartingBeamformer,
)
from beamctl_drivers.links.opening import link_for
from beamctl_drivers.links.traced import TRACE, TracedLink

Checkpoint = Callable[[], None]
_SAFETY_ROUNDS = 3
# A run-up is this many times the sum of an axis's play and its tolerance.
_RUN_UP_FACTOR = 2.5


@dataclass(frozen=True)
class ArrayModel:
    """The array that plans and predictions use: the bench's own, under any active calibration.

    `geometry` is the range as a characterization found it.
    """

    array: PhasedArray
    calibration: CalibrationRecord | None = None
    geometry: RangeGeometry | None = None

    @property
    def calibration_id(self) -> int | None:
        return self.calibration.id if self.calibration else None

    @property
    def calibration_summary(self) -> Document | None:
        return {"id": self.calibration.id} | self.calibration.summary if self.calibration else None


class Station:
    """One thread drives it; any may read `status`. `applied` is None unless its codes are known.

    `position` holds the axes whose values are known, which they are not while they move.
    """

    def __init__(self, bench: LoadedBench, links: Mapping[str, Link], clock: Clock) -> None:
        self.bench, self.axes = bench, bench.instruments.axes
        self.clock, self.pace = clock, Pace(bench.instruments, lambda: self.run_ups)
        self.simulation: SimulatedBench | None = None
        self.model = ArrayModel(bench.array)
        self.applied: PlannedBeam | None = None
        self.array_state: Literal["unknown", "set", "safe"] = "unknown"
        self.position: dict[Axis, float] = {
            axis: each.low for axis, each in self.axes.items() if each.role is None
        }
        # What each positioner read when it last came to rest, by its role.
        self.readings: dict[str, list[float]] = {}
        # The reading that each axis was last sent to, if it came there from below.
        self._from_below: dict[Axis, float] = {}
        self._play: Sequence[float] | None = None
        # Hears of the receiver's condition, as RF goes on and as it goes off.
        self.on_condition: Callable[[Condition], None] = lambda _: None
        # The shape of a sample, [frequency, channel], while RF is on.
        self.sample_shape = (0, 0)
        self._context = Context(bench.instruments.banks, clock)
        self.instruments: dict[str, Supervised[Any]] = {
            role: Supervised(
                role,
                each.driver.build(
                    each.settings, links[role], bench.instruments.context(role, clock, links)
                ),
                bench.keys.recovery,
                clock,
            )
            for role, each in bench.instruments.chosen.items()
        }
        self.beamformer: Supervised[Beamformer] = self.instruments["beamformer"]
        self.positioners: dict[Axis, Supervised[Positioner]] = {
            axis: self.instruments[each.role] for axis, each in self.axes.items() if each.role
        }

    @property
    def geometry(self) -> RangeGeometry:
        return self.model.geometry or self.bench.geometry

    @property
    def run_ups(self) -> dict[Axis, float]:
        """How far below its stop each axis that has play begins its last move."""
        play = self.geometry.play if self._play is None else self._play
        return {
            axis: _RUN_UP_FACTOR * (each + self.axes[axis].axis.tolerance)
            for axis, each in zip(self.geometry.mount.axes, play, strict=False)
            if each > 0
        }

    @contextmanager
    def taking_up(self, play: Sequence[float]) -> Iterator[None]:
        """In this block, moves and their estimates allow for this play and not the learnt one.

        It has a value for each of the mount's axes. With none, they go straight to their stops.
        """
        earlier, self._play = self._play, play
        try:
            yield
        finally:
            self._play = earlier

    @property
    def receiver(self) -> Supervised[Receiver]:
        if "receiver" not in self.instruments:
            raise InputError("the bench has no [receiver], so it cannot measure; add one")
        return self.instruments["receiver"]

    @property
    def channels(self) -> tuple[str, ...]:
        device = self.receiver.device
        return (
            tuple(device.channel_names) if isinstance(device, MultiChannelReceiver) else ONE_CHANNEL
        )

    @property
    def condition(self) -> Condition:
        device = self.receiver.device
        return device.condition if isinstance(device, ReportingReceiver) else Condition()

    @property
    def identities(self) -> dict[str, str | None]:
        """What each instrument called itself, by its role."""
        return {role: each.identity for role, each in self.instruments.items()}

    def power_dbm(self, wanted: float | None) -> float | None:
        """The power to measure with: `wanted`, if the bench allows it, or else the bench's own."""
        settings = self.bench.instruments.chosen[self.receiver.role].settings
        if wanted is not None and wanted > settings.max_power_dbm:
            raise InputError(
                f"power_dbm: {wanted:g} is above the bench's `max_power_dbm` of "
                f"{settings.max_power_dbm:g}"
            )
        return settings.power_dbm if wanted is None else wanted

    def connect(self) -> None:
        """Tries each once: a failure now is far more likely a wrong address than a glitch."""
        for role, instrument in self.instruments.items():
            try:
                instrument.once(lambda _: None)
            except DeviceError as error:
                raise HardwareError(f"{role}: {error}") from error

    def start(self) -> None:
        """Sets up what the array needs before any beam, such as its amplifiers' bias."""
        if isinstance(self.beamformer.device, StartingBeamformer):
            self.instruments["beamformer"].call(lambda array: array.start())

    def check(self) -> Document:
        """Talks to each instrument and says what is wrong. Nothing moves, and RF stays off."""
        # A third party's driver may reset its array as it connects.
        self.applied, self.array_state = None, "unknown"
        for role, instrument in self.instruments.items():
            power_dbm = self.power_dbm(None) if role == "receiver" else None
            instrument.forget()
            with suppress(DeviceError):
                instrument.once(partial(try_out, role, self.bench.frequency_hz, power_dbm))
        instruments, condition = self.status()["instruments"], Condition()
        if "receiver" in instruments and (condition := self.condition).correction:
            instruments["receiver"]["correction"] = condition.correction
        return {
            "ok": all(each["ok"] for each in instruments.values()),
            "simulated": self.bench.simulated,
            "instruments": instruments,
            "warnings": [f"receiver: {each}" for each in condition.warnings],
        }

    def try_receiver(
        self, frequencies_hz: Sequence[float], power_dbm: float | None, checkpoint: Checkpoint
    ) -> None:
        """Brings `condition` up to date, by setting this sweep and undoing it. RF stays off."""
        self.receiver.call(partial(_try_sweep, frequencies_hz, power_dbm), checkpoint)

    def find_source(self) -> float:
        """The frequency of a source that runs free. The array is set to boresight meanwhile."""
        if not isinstance(self.receiver.device, SearchingReceiver):
            raise InputError("--tune is for a receiver whose source runs free, such as `phaser`")
        self.connect()
        self.start()
        with self.radiating([self.bench.frequency_hz], None, carry_on):
            self.write(self.bench.array.first_codes, carry_on)
            found = self.instruments["receiver"].call(lambda device: device.find_source())
        self.make_safe()
        return float(found)

    def close(self) -> None:
        for instrument in self.instruments.values():
            instrument.close()

    def apply(self, beam: PlannedBeam, checkpoint: Checkpoint = carry_on) -> None:
        with self.safe_on_failure():
            self.write(beam, checkpoint)

    def write(self, beam: Codes | PlannedBeam, checkpoint: Checkpoint) -> None:
        with self.writing(beam) as codes:
            self.beamformer.call(lambda array: array.write(codes), checkpoint)

    @contextmanager
    def writing(self, beam: Codes | PlannedBeam) -> Iterator[dict[str, list[int]]]:
        """Gives every hardware channel's code. Those that the bench does not use stay safe."""
        self.applied, self.array_state = None, "unknown"
        planned, codes = (beam, beam.codes) if isinstance(beam, PlannedBeam) else (None, beam)
        hardware = self._context.safe_codes()
        for kind, own in codes.items():
            bank = hardware[kind]
            for place, code in zip(self.bench.instruments.places[kind], own.tolist(), strict=True):
                bank[place] = code
        yield hardware
        self.applied, self.array_state = planned, "set"

    def check_stop(self, stop: Stop) -> None:
        """Refuses a stop that the bench cannot reach."""
        for axis, value in stop.items():
            if axis not in self.axes:
                raise InputError(f"the bench has no {axis} axis; leave it out")
            reading_for(self.axes[axis], value)
        for role, instrument in self.instruments.items():
            if isinstance(instrument.device, LimitedPositioner):
                own = [axis for axis in stop if self.axes[axis].role == role]
                targets = [reading_for(self.axes[axis], stop[axis]) for axis in own]
                if targets and (refusal := instrument.device.refusal(targets)):
                    raise InputError(f"{role}: {refusal}")

    def stop_at(self, azimuth_deg: float = 0.0) -> dict[Axis, float]:
        """A whole stop, with every other axis at zero."""
        return {axis: azimuth_deg * (axis == "azimuth") for axis in self.axes}

    def move_to(self, stop: Stop, checkpoint: Checkpoint) -> Stop:
        """Moves each positioner in turn, and returns the values that they confirmed at rest.

        An axis with a run-up comes at its stop from below, as far as its limits leave room.
        """
        self.check_stop(stop)
        for role in dict.fromkeys(each.role for each in self.axes.values() if each.role):
            own = {axis: stop[axis] for axis, each in self.axes.items() if each.role == role}
            self._move(role, own, checkpoint)
        return {axis: self.position[axis] for axis in stop}

    def swept_hz(self, wanted_hz: Sequence[float]) -> list[float]:
        """The frequencies to sweep so as to have those wanted: under a gate, its whole band."""
        if (gate := self.bench.gate) is None:
            return list(wanted_hz)
        gate.check_covers(list(wanted_hz))
        return list(gate.swept_hz.tolist())

    @contextmanager
    def radiating(
        self,
        frequencies_hz: Sequence[float],
        power_dbm: float | None,
        checkpoint: Checkpoint,
        correction: str | None = None,
    ) -> Iterator[None]:
        """RF is on inside the block and off after it, with the receiver's own settings back.

        Readings that are corrected and readings that are not must never mix. So work that goes on
        passes the receiver's `correction` that it began with, and is refused before RF is on if
        that has changed. The same is asked whenever the receiver is connected again.
        """
        receiver = self.receiver
        self.sample_shape = (len(frequencies_hz), len(self.channels))

        def prepare() -> None:
            nonlocal correction
            receiver.device.configure(frequencies_hz, power_dbm)
            if change := change_of_correction(correction, self.condition.correction):
                raise InputError(
                    f"since this began, {change}, which changes every reading; put it back as it "
                    "was and resume, or else start again"
                )
            correction = correction or self.condition.correction
            receiver.device.set_rf(True)

        with self.safe_on_failure():
            try:
                receiver.call(lambda _: prepare(), checkpoint)
                receiver.prepare = prepare
                self.on_condition(self.condition)
                yield
                self.on_condition(self.condition)
            finally:
                receiver.prepare = carry_on
            receiver.call(_switch_off)

    @contextmanager
    def safe_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            try:
                self.make_safe()
            except HardwareError as doubt:
                raise HardwareError(f"{error}. Then {doubt}") from error
            raise

    def make_safe(self) -> None:
        """Stops every axis, switches RF off and parks the array, each whatever else fails."""
        self.applied, self.array_state = None, "unknown"
        steps: dict[str, tuple[str, Callable[[Any], None]]] = {
            each.role: ("the turntable may still be moving", lambda table: table.stop())
            for each in self.positioners.values()
        }
        steps["receiver"] = ("RF may still be on", _switch_off)
        steps["beamformer"] = ("the array may not be in its safe state", self._park)
        left = [role for role in steps if role in self.instruments]
        for _ in range(_SAFETY_ROUNDS):
            for role in list(left):
                with suppress(DeviceError):
                    self.instruments[role].once(steps[role][1])
                    left.remove(role)
        if left:
            raise HardwareError(
                "; ".join(f"{steps[role][0]}: {self.instruments[role].error}" for role in left)
            )

    def status(self) -> Document:
        applied = self.applied
        instruments = {role: each.status() for role, each in self.instruments.items()}
        instruments["beamformer"]["acknowledgement"] = self.beamformer.device.acknowledgement
        return {
            "bench": self.bench.name,
            "serial_number": self.bench.identity.serial_number or None,
            "simulated": self.bench.simulated,
            "frequency_hz": self.bench.frequency_hz,
            "elements": self.bench.array.size,
            "instruments": instruments,
            "calibration": self.model.calibration_summary,
            "angle_deg": self.position.get("azimuth"),
            "position": {axis: self.position.get(axis) for axis in self.axes},
            "mount": self.geometry.mount.name,
            "cut_phi_deg": self.geometry.cut_phi_deg,
            "array_state": self.array_state,
            "beam": applied and {"name": applied.name} | codes_document(applied.codes),
        }

    def _move(self, role: str, values: dict[Axis, float], checkpoint: Checkpoint) -> None:
        targets = {axis: reading_for(self.axes[axis], value) for axis, value in values.items()}
        start = {axis: self.position.pop(axis) for axis in values if axis in self.position}
        started = self.clock.now()

        def go(table: Any, readings: list[float]) -> list[float]:
            if len(readings) == 1:
                return [table.move_to(readings[0], checkpoint)]
            return list(table.move_axes(readings, checkpoint))

        def move(table: Any) -> list[float]:
            # A move that fails is tried again from wherever it ended, so with a run-up.
            last = {axis: self._from_below.pop(axis, None) for axis in targets}
            if (below := self._below(table, targets, last)) is not None:
                go(table, below)
            readings = go(table, list(targets.values()))
            self._from_below |= {axis: targets[axis] for axis in self.run_ups if axis in targets}
            return readings

        self.readings.pop(role, None)
        readings = self.readings[role] = self.instruments[role].call(move, checkpoint)
        self.pace.note_move(role, start, values, self.clock.now() - started)
        for (axis, value), reading in zip(values.items(), readings, strict=True):
            self.position[axis] = value_reached(self.axes[axis], value, reading)

    def _below(
        self, table: Any, targets: Mapping[Axis, float], last: Mapping[Axis, float | None]
    ) -> list[float] | None:
        """The readings to go to first, unless every axis would come at its target from below."""
        below = dict(targets)
        for axis, run_up in self.run_ups.items():
            mount, earlier = self.axes[axis], last.get(axis)
            if axis in targets and (earlier is None or is_below(mount, targets[axis], earlier)):
                below[axis] = run_up_from(mount, targets[axis], run_up)
        readings = list(below.values())
        if below == targets or (isinstance(table, LimitedPositioner) and table.refusal(readings)):
            return None
        return readings

    def _park(self, array: Beamformer) -> None:
        array.make_safe()
        self.array_state = "safe"


def try_out(role: str, frequency_hz: float, power_dbm: float | None, device: Any) -> None:
    """What a check asks of a connected instrument: a receiver must take the bench's settings."""
    if role == "receiver":
        _try_sweep([frequency_hz], power_dbm, device)


def _try_sweep(
    frequencies_hz: Sequence[float], power_dbm: float | None, receiver: Receiver
) -> None:
    receiver.set_rf(False)
    try:
        receiver.configure(frequencies_hz, power_dbm)
    finally:
        with suppress(DeviceError):
            receiver.restore()


def wire_station(
    bench: LoadedBench, stack: ExitStack, tap: Callable[[str, Link], Link] | None = None
) -> Station:
    """Makes a station that is not yet connected, on links that are all real or all emulated.

    Each link is first passed, with its name, through any `tap`.
    """
    clock: Clock = REAL_CLOCK
    simulation = None
    if bench.simulated:
        simulation = SimulatedBench(bench)
        links, clock = simulation.links(stack, bench.keys.simulation.skips_wires), simulation.clock
    else:
        links = _real_links(bench)
    if tap:
        links = {name: tap(name, link) for name, link in links.items()}
    if TRACE.isEnabledFor(logging.DEBUG):
        links = {role: TracedLink(link, role) for role, link in links.items()}
    station = stack.enter_context(closing(Station(bench, links, clock)))
    station.simulation = simulation
    return station


def _real_links(bench: LoadedBench) -> dict[str, Link]:
    if "beamformer" not in bench.instruments.chosen:
        raise InputError(
            f"{bench.source}: a real bench needs a [beamformer]; add one, or pass --simulate"
        )
    for kind, control in bench.array.controls.items():
        if control.continuous:
            raise InputError(f"{bench.source}: a real {kind} control needs `bits` or `states`")
    links = {}
    for name, role in bench.instruments.wires().items():
        try:
            links[name] = link_for(bench.instruments.chosen[role].settings)
        except ValueError as error:
            raise InputError(f"{bench.source}: {role}: {error}") from None
    return links


def _switch_off(receiver: Receiver) -> None:
    receiver.set_rf(False)
    receiver.restore()
