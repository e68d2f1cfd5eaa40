"""HP's 8753, 8719, 8720, 8722 and 8510, which have mnemonics of their own in place of SCPI."""

import math
import re
import struct
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.emulators.hp_vna import HpVnaEmulator
from beamctl_drivers.errors import DeviceError, FatalDeviceError
from beamctl_drivers.interfaces import Condition, Link
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.receivers.correction import correction_of
from beamctl_drivers.receivers.sweeps import TOLERANCE_HZ, as_sweeps
from beamctl_drivers.settings import Number, ReceiverSettings

_MODEL = r"(8510|8753|8719|8720|8722)"
_PARAMETERS = ("S11", "S21", "S12", "S22")
# Any other number of points takes a frequency list.
_OWN_POINTS, _MOST_POINTS = (51, 101, 201, 401), 401
_MOST_ERRORS = 20
# The longest that a point may take, beside its bandwidth's own time, and how often it is swept.
_POINT_S, _PASSES = 0.1, 4
_NO_RF_SWITCH = "this analyser cannot be told to switch RF off"


class HpSettings(ReceiverSettings):
    parameter: Literal["S11", "S21", "S12", "S22"] = "S21"
    if_bandwidth_hz: Annotated[Number, Field(gt=0)] = 1000.0
    # This only chooses the emulator, since a real one says what it is.
    model: Literal["8753", "8720", "8510"] = "8720"


class HpVna:
    has_phase = True

    def __init__(self, settings: HpSettings, link: Link, context: Context) -> None:
        self._settings = settings
        self._lines = LineChannel(link, settings.timeout_s, marker=("OUTPIDEN;", _MODEL))
        self._is_8510, self._can_switch = False, True
        self._saved: dict[str, float] = {}
        self._back: list[str] = []
        self._was_corrected: bool | None = None
        self._sweeps: list[list[float]] = []
        self._state: list[float] = []
        self.condition = Condition()

    def connect(self) -> str:
        self._lines.resynchronise()
        identity = self._lines.twice(partial(self._lines.query, "OUTPIDEN;"))
        if not (model := re.search(_MODEL, identity)):
            raise FatalDeviceError(f"{identity[:80]!r} is no HP 8753, 8720 or 8510; try `scpi_vna`")
        self._is_8510 = model[1] == "8510"
        self._can_switch &= not self._is_8510
        return identity

    def configure(self, frequencies_hz: Sequence[float], power_dbm: float | None) -> None:
        self._clear_errors()
        if not self._saved:
            self._save(power_dbm is not None)
        if power_dbm is not None:
            self._saved.setdefault("POWE", self._value("POWE"))
            self._set("POWE", power_dbm, 0.05)
        self._command(f"HOLD;{self._settings.parameter};AVEROFF;FORM3;" + "STEP;" * self._is_8510)
        if not self._is_8510:
            self._set("IFBW", self._settings.if_bandwidth_hz, 0.5)
        self._sweeps = as_sweeps(frequencies_hz, _MOST_POINTS)
        for sweep in self._sweeps:
            self._tune(sweep)
        span = self._saved["STAR"], self._saved["STOP"]
        self.condition = correction_of(
            self._was_corrected, self._is_corrected(), span, frequencies_hz
        )
        self._state = self._lines.twice(self._read_state)

    def set_rf(self, on: bool) -> None:
        if self._can_switch:
            self._clear_errors()
            # The first models have no such command.
            self._can_switch = not self._error_after("SOUPON;" if on else "SOUPOFF;")
        if not self._can_switch:
            warnings = dict.fromkeys((*self.condition.warnings, _NO_RF_SWITCH))
            self.condition = replace(self.condition, warnings=tuple(warnings))

    def read(self) -> list[complex]:
        readings = []
        for sweep in self._sweeps:
            if len(self._sweeps) > 1:
                self._tune(sweep)
            longest_s = _PASSES * len(sweep) * (_POINT_S + 1 / self._settings.if_bandwidth_hz)
            # An 8510 has no OPC?, and answers nothing until its sweep has ended.
            self._lines.query("SING;OUTPSTAT;" if self._is_8510 else "OPC?;SING;", longest_s)
            data = self._lines.twice(partial(self._block, 16 * len(sweep)))
            readings += [complex(*pair) for pair in struct.iter_unpack(">2d", data)]
        if self._read_state() != self._state:
            raise DeviceError(f"{self._lines.link.name} has changed its settings; was it preset?")
        if not all(math.isfinite(abs(each)) for each in readings):
            raise DeviceError(f"{self._lines.link.name} has no valid reading")
        return readings

    def restore(self) -> None:
        if self._saved:
            values = "".join(f"{name} {value:.12g};" for name, value in self._saved.items())
            self._command(("STEP;" if self._is_8510 else "LINFREQ;") + values + "".join(self._back))
            if self._was_corrected:
                self._error_after("CORRON;")
        self._saved = {}

    def close(self) -> None:
        self._lines.close()

    def _save(self, with_power: bool) -> None:
        names = ["STAR", "STOP", "POIN", *["IFBW"] * (not self._is_8510), *["POWE"] * with_power]
        saved = {name: self._lines.twice(partial(self._value, name)) for name in names}
        self._was_corrected, self._back = self._is_corrected(), []
        for name, command in (
            []
            if self._is_8510
            else [*zip(_PARAMETERS, _PARAMETERS, strict=True), ("AVERO", "AVERON")]
        ):
            if self._lines.optional_query(f"{name}?;") == "1":
                self._back.append(f"{command};")
        self._clear_errors()
        self._saved, self._back = saved, [*self._back, "CONT;"]

    def _is_corrected(self) -> bool | None:
        reply = self._lines.optional_query("CORR?;")
        self._clear_errors()
        return None if reply is None else reply.strip('" ').upper() in ("1", "ON")

    def _tune(self, sweep: list[float]) -> None:
        span = f"STAR {sweep[0]:.12g};STOP {sweep[-1]:.12g};POIN {len(sweep)};"
        if len(sweep) in _OWN_POINTS:
            self._command(("STEP;" if self._is_8510 else "LINFREQ;") + span)
        else:
            segment = span if len(sweep) > 1 else f"CWFREQ {sweep[0]:.12g};"
            self._command(f"EDITLIST;CLEL;SADD;{segment}")
        for name, wanted in (("STAR", sweep[0]), ("STOP", sweep[-1])):
            self._check(name, wanted, TOLERANCE_HZ)
        if len(sweep) not in _OWN_POINTS:
            self._command("SDON;EDITDONE;LISFREQ;")

    def _read_state(self) -> list[float]:
        return [self._value(name) for name in ("STAR", "STOP", "POWE")]

    def _block(self, count: int) -> bytes:
        link, timeout_s = self._lines.link, self._lines.timeout_s
        with self._lines.exchange("OUTPDATA;"):
            if (header := link.read(4, timeout_s)) != b"#A" + count.to_bytes(2):
                raise self._lines.wrong("OUTPDATA", header.hex(" "), f"a block of {count} bytes")
            return link.read(count, timeout_s)

    def _value(self, name: str) -> float:
        return self._lines.query_number(f"{name};OUTPACTI;")

    def _set(self, name: str, value: float, tolerance: float) -> None:
        self._command(f"{name} {value:.12g};")
        self._check(name, value, tolerance)

    def _check(self, name: str, wanted: float, tolerance: float) -> None:
        if abs((actual := self._value(name)) - wanted) > tolerance:
            raise DeviceError(
                f"{self._lines.link.name} set {name} to {actual:.12g}, not {wanted:.12g}; ask for "
                "a value that it has"
            )

    def _command(self, command: str) -> None:
        """Its queue also holds notices, such as that correction went off, which are no refusal."""
        error = self._error_after(command)
        if error and "CORRECTION" not in error.upper():
            raise DeviceError(f"{self._lines.link.name} refused `{command}`: {error[:100]!r}")

    def _error_after(self, command: str) -> str | None:
        reply = self._lines.query(f"{command}OUTPERRO;")
        return reply if self._lines.number(reply.split(",")[0], "OUTPERRO") else None

    def _clear_errors(self) -> None:
        for _ in range(_MOST_ERRORS):
            if not self._error_after(""):
                return


def _emulate(settings: HpSettings, world: World) -> Emulator:
    paths = {str(settings.parameter): world.transmission}
    return HpVnaEmulator(settings.model, paths, world.context.clock)


DRIVER = Driver(HpSettings, HpVna, _emulate, wire="visa")
