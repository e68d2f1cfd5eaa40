"""S21, or two such parameters, from a SCPI network analyser, whose family is told from `*IDN?`."""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.emulators.vna import VnaEmulator
from beamctl_drivers.errors import DeviceError, DeviceTimeoutError, FatalDeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.scpi import ScpiChannel
from beamctl_drivers.receivers.sweeps import TOLERANCE_HZ, as_sweeps
from beamctl_drivers.receivers.vna_dialects import DIALECTS, TRACES, Dialect, family_of, for_trace
from beamctl_drivers.settings import Line, Number, ReceiverSettings

_START, _STOP, _CW = "SENS1:FREQ:STAR", "SENS1:FREQ:STOP", "SENS1:FREQ:CW"
_POINTS, _TYPE, _AVERAGING = "SENS1:SWE:POIN", "SENS1:SWE:TYPE", "SENS1:AVER:STAT"
_MOST_POINTS, _MOST_TRACES = 1601, 16
_NARROW_HZ = 1000.0


class VnaSettings(ReceiverSettings):
    power_dbm: Annotated[Number, Field(ge=-150)] | None = -10.0
    if_bandwidth_hz: Annotated[Number, Field(gt=0)] = 1000.0
    family: Literal["pna", "ena", "rohde_schwarz", "copper_mountain"] | None = None
    commands: dict[str, Line] = {}
    channels: dict[Literal["v", "h"], Annotated[str, Field(pattern=r"^S[1-9][1-9]$")]] | None = None

    @model_validator(mode="after")
    def _channels_differ(self) -> Self:
        if self.channels is None:
            return self
        if not self.channels or len(set(self.channels.values())) < len(self.channels):
            raise ValueError(
                '`channels`: give each its own parameter, such as { v = "S21", h = "S31" }'
            )
        for key, needed in (("define", ["{parameter}"]), ("select", ["{n}", "{trace}"])):
            if key in self.commands and not any(each in self.commands[key] for each in needed):
                raise ValueError(f"with `channels`, `commands.{key}` needs {' or '.join(needed)}")
        return self


class ScpiVna:
    has_phase = True

    def __init__(self, settings: VnaSettings, link: Link, context: Context) -> None:
        known = [field.name for field in fields(Dialect)]
        for name in settings.commands.keys() - known:
            raise ValueError(f"commands: unknown `{name}`; use one of {', '.join(known)}")
        self._settings, self._scpi = settings, ScpiChannel(link, settings.timeout_s)
        self._dialect = DIALECTS["pna"]
        channels = sorted((settings.channels or {}).items(), reverse=True)
        self.channel_names = [str(name) for name, _ in channels] or ["main"]
        self._parameters = [parameter for _, parameter in channels] or ["S21"]
        self._saved: dict[str, str] = {}
        self._sweeps: list[list[float]] = []
        self._sweep_s, self._state, self._rf_on = 0.0, "", False

    def connect(self) -> str:
        scpi = self._scpi
        scpi.resynchronise()
        identity = ",".join(
            each.strip() for each in scpi.twice(partial(scpi.query, "*IDN?")).split(",")
        )
        family = self._settings.family or family_of(identity)
        if family is None:
            raise FatalDeviceError(
                f"{identity[:80]!r} is no analyser that beamctl knows; if it speaks like one of "
                f"{', '.join(DIALECTS)}, set `family`"
            )
        self._dialect = replace(DIALECTS[family], **self._settings.commands)
        return identity

    def configure(self, frequencies_hz: Sequence[float], power_dbm: float | None) -> None:
        scpi, dialect = self._scpi, self._dialect
        scpi.command("*CLS")
        headers = [
            _START,
            _STOP,
            _POINTS,
            _TYPE,
            _AVERAGING,
            dialect.bandwidth,
            dialect.power,
            *dialect.saved.split(),
        ]
        if not self._saved:
            headers += self._headers_of_more_traces()
            self._saved = {each: scpi.twice(partial(scpi.query, f"{each}?")) for each in headers}
        if power_dbm is not None:
            self._set(dialect.power, power_dbm, 0.05)
        self._delete_traces()
        # Averaging would mix each reading with those of the beams and angles before it.
        commands = [dialect.arm, dialect.format, f"{_AVERAGING} 0"]
        if dialect.count in self._saved:
            commands.append(f"{dialect.count} {len(self._parameters)}")
        for index, parameter in enumerate(self._parameters):
            commands += [
                for_trace(each, index, parameter) for each in (dialect.define, dialect.select)
            ]
        for command in filter(None, commands):
            scpi.command(command)
        self._set(
            dialect.bandwidth, self._settings.if_bandwidth_hz, 0.01 * self._settings.if_bandwidth_hz
        )
        self._sweeps, self._sweep_s = as_sweeps(frequencies_hz, _MOST_POINTS), 0.0
        for sweep in self._sweeps:
            self._tune(sweep)
            self._sweep_s = max(
                self._sweep_s, scpi.twice(partial(scpi.query_number, "SENS1:SWE:TIME?"))
            )
        self._state, _ = scpi.twice(self._read_state)

    def set_rf(self, on: bool) -> None:
        self._scpi.command(f"*CLS;:{self._dialect.output} {int(on)}")
        self._rf_on = on

    def read(self) -> list[complex]:
        return self.sweep()()

    def sweep(self) -> Callable[[], list[complex]]:
        *earlier, last = self._sweeps
        readings: list[complex] = []
        for sweep in earlier:
            self._trigger(sweep)
            readings += self._fetch(len(sweep))
        self._trigger(last)

        def fetch() -> list[complex]:
            rest = self._fetch(len(last))
            if self._read_state() != (self._state, self._rf_on):
                raise DeviceError(
                    f"{self._scpi.link.name} has changed its settings; was it preset?"
                )
            return readings + rest

        return fetch

    def restore(self) -> None:
        if self._saved:
            self._delete_traces()
        for header, value in self._saved.items():
            self._scpi.command(f"{header} {value}")
        self._saved = {}

    def close(self) -> None:
        self._scpi.close()

    def _read_state(self) -> tuple[str, float]:
        """The settings as the analyser words them, and its RF switch."""
        dialect = self._dialect
        headers = (_TYPE, _START, _STOP, _POINTS, dialect.power, dialect.bandwidth, dialect.output)
        settings, _, rf = self._scpi.query(";:".join(f"{each}?" for each in headers)).rpartition(
            ";"
        )
        return settings, self._scpi.number(rf, f"{dialect.output}?")

    def _tune(self, sweep: list[float]) -> None:
        if len(sweep) == 1 and self._dialect.cw_type:
            self._scpi.command(f"{_TYPE} {self._dialect.cw_type}")
            self._set(_CW, sweep[0], TOLERANCE_HZ)
        else:
            self._scpi.command(f"{_TYPE} LIN")
            self._set(_START, sweep[0], TOLERANCE_HZ)
            self._set(_STOP, sweep[-1] + _NARROW_HZ * (len(sweep) == 1), TOLERANCE_HZ)
        self._set(_POINTS, self._points(len(sweep)), 0)

    def _points(self, count: int) -> int:
        return count if self._dialect.cw_type else max(count, 2)

    def _delete_traces(self) -> None:
        scpi, catalogue = self._scpi, self._dialect.catalogue
        held = scpi.query(catalogue).strip("\"'").lower().split(",") if catalogue else []
        for trace in TRACES:
            if trace in held:
                scpi.command(f"CALC1:PAR:DEL '{trace}'")

    def _headers_of_more_traces(self) -> list[str]:
        """What else must be put back, where a second trace goes by its number."""
        scpi, count = self._scpi, self._dialect.count
        if len(self._parameters) == 1 or not count:
            return []
        held = round(scpi.twice(partial(scpi.query_number, f"{count}?")))
        return [count, *(f"CALC1:PAR{n}:DEF" for n in range(2, min(held, _MOST_TRACES) + 1))]

    def _set(self, header: str, value: float, tolerance: float) -> None:
        """Reads the setting back, because analysers clamp in silence."""
        self._scpi.command(f"{header} {value:.15g}")
        actual = self._scpi.query_number(f"{header}?")
        if abs(actual - value) > tolerance:
            raise DeviceError(
                f"{self._scpi.link.name} set {header} to {actual:.12g}, not {value:.12g}; ask for "
                "a value that it has"
            )

    def _trigger(self, sweep: list[float]) -> None:
        scpi, dialect = self._scpi, self._dialect
        if len(self._sweeps) > 1:
            self._tune(sweep)
        try:
            done = scpi.query_number(dialect.sweep, 1.5 * self._sweep_s)
        except DeviceTimeoutError as error:
            raise DeviceTimeoutError(
                f"{error}, for a sweep of {self._sweep_s:.3g} s; check its trigger, or raise "
                "`timeout_s`"
            ) from error
        if done != 1:
            raise scpi.wrong(dialect.sweep, f"{done:g}", "1")

    def _fetch(self, count: int) -> list[complex]:
        """Every channel at the first frequency, then at the next."""
        traces = []
        for index, parameter in enumerate(self._parameters):
            if len(self._parameters) > 1:
                self._scpi.command(for_trace(self._dialect.select, index, parameter))
            traces.append(self._fetch_trace(count))
        return [value for values in zip(*traces, strict=True) for value in values]

    def _fetch_trace(self, count: int) -> list[complex]:
        scpi, dialect = self._scpi, self._dialect
        if "ASC" in dialect.format:
            text = scpi.twice(partial(scpi.query, dialect.data))
            parts = [scpi.number(each, dialect.data) for each in text.split(",")]
        else:
            data = scpi.twice(partial(scpi.query_block, dialect.data))
            parts = list(struct.unpack_from(f"<{len(data) // 8}d", data))
        if len(parts) != 2 * self._points(count):
            raise scpi.wrong(dialect.data, f"{len(parts)} numbers", str(2 * self._points(count)))
        # SCPI writes "not a number" as 9.91e37.
        if not math.hypot(*parts) < 1e30:
            raise DeviceError(f"{scpi.link.name} has no valid reading; check for an overload")
        return [complex(*parts[index : index + 2]) for index in range(0, 2 * count, 2)]


def _emulate(settings: VnaSettings, world: World) -> Emulator:
    ports = {each: world.ports[name] for name, each in (settings.channels or {}).items()}
    return VnaEmulator(settings.family or "pna", ports or world.transmission, world.context.clock)


DRIVER = Driver(VnaSettings, ScpiVna, _emulate, wire="visa")
