"""The instruments of a bench, and what is known of their state."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Literal

from beamctl.config.bench import LoadedBench
from beamctl.config.instruments import FixedProbe
from beamctl.errors import HardwareError, InputError
from beamctl.lab.mount import reached_angle, table_angle
from beamctl.lab.supervised import Supervised, carry_on
from beamctl.model.controls import Codes, codes_document
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import Document
from beamctl_drivers import Beamformer, Context, DeviceError, Link, Positioner, Receiver
from beamctl_drivers.clock import Clock

Checkpoint = Callable[[], None]
_SAFETY_ROUNDS = 3


class Station:
    """One thread drives it; any may read `status`. `applied` is None unless its codes are known."""

    def __init__(self, bench: LoadedBench, links: Mapping[str, Link], clock: Clock) -> None:
        self.bench, self.array, self.mount = bench, bench.array, bench.instruments.mount
        # With a calibration, `array` is no longer the bench's nominal one.
        self.calibration: Document | None = None
        self.applied: PlannedBeam | None = None
        self.array_state: Literal["unknown", "set", "safe"] = "unknown"
        self.angle_deg = self.mount.probe_deg if isinstance(self.mount, FixedProbe) else None
        self._context = Context(bench.instruments.banks, clock)
        self.instruments: dict[str, Supervised[Any]] = {
            role: Supervised(
                role,
                each.driver.build(each.settings, links[role], self._context),
                bench.keys.recovery,
                clock,
            )
            for role, each in bench.instruments.chosen.items()
        }
        self.beamformer: Supervised[Beamformer] = self.instruments["beamformer"]
        self.positioner: Supervised[Positioner] | None = self.instruments.get("positioner")

    @property
    def receiver(self) -> Supervised[Receiver]:
        if "receiver" not in self.instruments:
            raise InputError("the bench has no [receiver], so it cannot measure; add one")
        return self.instruments["receiver"]

    @property
    def calibration_id(self) -> int | None:
        active = self.calibration
        return active["id"] if active else None

    def power_dbm(self, wanted: float | None) -> float | None:
        """The power to measure with: `wanted`, if the bench allows it, or else the bench's own."""
        chosen = self.bench.instruments.receiver
        assert self.receiver and chosen
        if wanted is not None and wanted > chosen.settings.max_power_dbm:
            raise InputError(
                f"power_dbm: {wanted:g} is above the bench's `max_power_dbm` of "
                f"{chosen.settings.max_power_dbm:g}"
            )
        return chosen.settings.power_dbm if wanted is None else wanted

    def connect(self) -> None:
        """Tries each once: a failure now is far more likely a wrong address than a glitch."""
        for role, instrument in self.instruments.items():
            try:
                instrument.once(lambda _: None)
            except DeviceError as error:
                raise HardwareError(f"{role}: {error}") from error

    def close(self) -> None:
        for instrument in self.instruments.values():
            instrument.close()

    def apply(self, setting: PlannedBeam, checkpoint: Checkpoint = carry_on) -> None:
        with self.safe_on_failure():
            self.write(setting, checkpoint)

    def write(self, beam: Codes | PlannedBeam, checkpoint: Checkpoint) -> None:
        with self.writing(beam) as codes:
            self.beamformer.call(lambda array: array.write(codes), checkpoint)

    @contextmanager
    def writing(self, beam: Codes | PlannedBeam) -> Iterator[dict[str, list[int]]]:
        """Gives every hardware channel's code. Those that the bench does not use stay safe."""
        self.applied, self.array_state = None, "unknown"
        setting, codes = (beam, beam.codes) if isinstance(beam, PlannedBeam) else (None, beam)
        hardware = self._context.safe_codes()
        for kind, own in codes.items():
            bank = hardware[kind]
            for place, code in zip(self.bench.instruments.places[kind], own.tolist(), strict=True):
                bank[place] = code
        yield hardware
        self.applied, self.array_state = setting, "set"

    def move_to(self, angle_deg: float, checkpoint: Checkpoint) -> float:
        """Returns the angle that the turntable confirmed."""
        target = table_angle(self.mount, angle_deg)
        if self.positioner is not None:
            self.angle_deg = None
            reading = self.positioner.call(
                lambda table: table.move_to(target, checkpoint), checkpoint
            )
            self.angle_deg = reached_angle(self.mount, angle_deg, reading)
        assert self.angle_deg is not None
        return self.angle_deg

    @contextmanager
    def radiating(
        self, frequencies_hz: Sequence[float], power_dbm: float | None, checkpoint: Checkpoint
    ) -> Iterator[None]:
        """RF is on inside the block and off after it, with the receiver's own settings back."""
        receiver = self.receiver

        def prepare() -> None:
            receiver.device.configure(frequencies_hz, power_dbm)
            receiver.device.set_rf(True)

        with self.safe_on_failure():
            try:
                receiver.call(lambda _: prepare(), checkpoint)
                receiver.prepare = prepare
                yield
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
        """Stops the turntable, switches RF off and parks the array, each whatever else fails."""
        self.applied, self.array_state = None, "unknown"
        steps: dict[str, tuple[str, Callable[[Any], None]]] = {
            "positioner": ("the turntable may still be moving", lambda table: table.stop()),
            "receiver": ("RF may still be on", _switch_off),
            "beamformer": ("the array may not be in its safe state", self._park),
        }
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
            "simulated": self.bench.simulated,
            "frequency_hz": self.bench.frequency_hz,
            "elements": self.array.size,
            "instruments": instruments,
            "calibration": self.calibration,
            "angle_deg": self.angle_deg,
            "cut_phi_deg": self.mount.cut_phi_deg,
            "array_state": self.array_state,
            "beam": applied and {"name": applied.name} | codes_document(applied.codes),
        }

    def _park(self, array: Beamformer) -> None:
        array.make_safe()
        self.array_state = "safe"


def _switch_off(receiver: Receiver) -> None:
    receiver.set_rf(False)
    receiver.restore()
