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
from beamctl_drivers.interfaces import Condition, Link
from beamctl_drivers.links.scpi import RefusedError, ScpiChannel
from beamctl_drivers.receivers.correction import correction_of
from beamctl_drivers.receivers.sweeps import TOLERANCE_HZ, as_sweeps
from beamctl_drivers.receivers.vna_dialects import (
    DIALECTS,
    TRACES,
    Dialect,
    family_of,
    for_trace,
    on_channel,
)
from beamctl_drivers.settings import Line, Number, ReceiverSettings, Whole

_START, _STOP, _CW = "SENS1:FREQ:STAR", "SENS1:FREQ:STOP", "SENS1:FREQ:CW"
_POINTS = "SENS1:SWE:POIN"
_MOST_POINTS, _MOST_TRACES = 1601, 16
_NARROW_HZ = 1000.0
# A point may take this long beside its bandwidth's own time, and a corrected sweep takes a pass
# for each port.
_POINT_S, _PASSES = 0.002, 4
# The E5061 and E5062 go no lower, unless they have the attenuator.
_LEAST_OF_SOME_DBM = -5.0
_Parameter = Annotated[str, Field(pattern=r"^S[1-9][1-9]$")]


class VnaSettings(ReceiverSettings):
    power_dbm: Annotated[Number, Field(ge=-150)] | None = -10.0
    if_bandwidth_hz: Annotated[Number, Field(gt=0)] = 1000.0
    family: Literal["pna", "ena", "rohde_schwarz", "copper_mountain", "fieldfox"] | None = None
    commands: dict[str, Line] = {}
    channels: dict[Literal["v", "h"], _Parameter] | None = None
    parameter: _Parameter | None = None
    channel: Annotated[Whole, Field(ge=1, le=200)] | None = None

    @model_validator(mode="after")
    def _channels_differ(self) -> Self:
        if self.channels is None:
            return self
        if self.parameter is not None:
            raise ValueError("give `parameter` or `channels`, not both")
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
        self._parameters = [parameter for _, parameter in channels] or [settings.parameter or "S21"]
        self._saved: dict[str, str] = {}
        self._sweeps: list[list[float]] = []
        self._sweep_s, self._state, self._rf_on = 0.0, "", False
        self._lacking: set[str] = set()
        self._was_corrected: bool | None = None
        self.condition = Condition()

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
        channel = self._settings.channel or 1
        if family == "fieldfox" and (
            channel != 1 or self._optional("INST?", '"NA"').strip('"') != "NA"
        ):
            raise FatalDeviceError("a FieldFox has one channel, and must be in its NA mode; set it")
        scpi.reword = partial(on_channel, channel=None if family == "fieldfox" else channel)
        return identity

    def configure(self, frequencies_hz: Sequence[float], power_dbm: float | None) -> None:
        scpi, dialect = self._scpi, self._dialect
        scpi.command("*CLS")
        if not self._saved:
            self._save()
        warnings = [] if power_dbm is None else self._set_power(power_dbm)
        self._delete_traces()
        # Averaging would mix each reading with those of the beams and angles before it.
        commands = [dialect.arm, dialect.format, dialect.averaging]
        commands += [each for each in dialect.lasting.split(";") if _header(each) in self._saved]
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
            least_s = self._points(len(sweep)) * (_POINT_S + 1 / self._settings.if_bandwidth_hz)
            said_s = scpi.number(self._optional(dialect.duration, "0"), dialect.duration)
            self._sweep_s = max(self._sweep_s, least_s, min(said_s, 100 * least_s + 60))
        span = scpi.number(self._saved[_START], _START), scpi.number(self._saved[_STOP], _STOP)
        detail = self._optional(dialect.correction_detail, "").strip("'\"")
        own = correction_of(self._was_corrected, self._is_corrected(), span, frequencies_hz, detail)
        warnings += ["this analyser cannot be told to switch RF off"] * (not dialect.output)
        self.condition = replace(own, warnings=(*own.warnings, *warnings))
        self._state, _ = scpi.twice(self._read_state)

    def set_rf(self, on: bool) -> None:
        if self._dialect.output:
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

    def _save(self) -> None:
        """Notes all that will be changed, in the order of putting it back."""
        scpi, dialect = self._scpi, self._dialect
        headers = [_START, _STOP, _POINTS, dialect.sweep_type, _header(dialect.averaging)]
        headers += [dialect.bandwidth, dialect.power, *dialect.saved.split()]
        headers += self._headers_of_more_traces()
        saved = {each: scpi.twice(partial(scpi.query, f"{each}?")) for each in headers if each}
        is_active = not dialect.activate or self._accepts(dialect.activate)
        for header in map(_header, dialect.lasting.split(";") if is_active else ()):
            if header and (value := self._optional(f"{header}?", "")):
                saved[header] = value
        self._was_corrected = self._is_corrected()
        if self._was_corrected:
            saved[dialect.correction.removesuffix("?")] = "1"
        self._saved = saved

    def _is_corrected(self) -> bool | None:
        reply = self._optional(self._dialect.correction, "")
        return reply.lstrip("+").upper() in ("1", "ON") if reply else None

    def _optional(self, query: str, otherwise: str) -> str:
        """A query that the analyser lacks is asked only once."""
        if not query or query in self._lacking:
            return otherwise
        if (reply := self._scpi.twice(partial(self._scpi.optional_query, query))) is None:
            self._lacking.add(query)
            self._scpi.command("*CLS")
        return otherwise if reply is None else reply

    def _accepts(self, command: str) -> bool:
        try:
            self._scpi.command(command)
        except RefusedError:
            return False
        return True

    def _set_power(self, power_dbm: float) -> list[str]:
        """Only our own default gives way to the least that the analyser has."""
        settings, header = self._settings, self._dialect.power
        is_default = (
            "power_dbm" not in settings.model_fields_set and power_dbm == settings.power_dbm
        )
        try:
            self._set(header, power_dbm, 0.05)
        except RefusedError:
            if not is_default or settings.max_power_dbm < _LEAST_OF_SOME_DBM:
                raise
            self._set(header, _LEAST_OF_SOME_DBM, 0.05)
            return [
                f"it cannot go down to {power_dbm:g} dBm, so {_LEAST_OF_SOME_DBM:g} was used; set "
                "`power_dbm`"
            ]
        return []

    def _read_state(self) -> tuple[str, float]:
        """The settings as the analyser words them, and its RF switch."""
        dialect = self._dialect
        headers = (dialect.sweep_type, _START, _STOP, _POINTS, dialect.power, dialect.bandwidth)
        reply = self._scpi.query(
            ";:".join(f"{each}?" for each in (*headers, dialect.output) if each)
        )
        if not dialect.output:
            return reply, 0
        settings, _, rf = reply.rpartition(";")
        return settings, self._scpi.number(rf, f"{dialect.output}?")

    def _tune(self, sweep: list[float]) -> None:
        if len(sweep) == 1 and self._dialect.cw_type:
            self._scpi.command(f"{self._dialect.sweep_type} {self._dialect.cw_type}")
            self._set(_CW, sweep[0], TOLERANCE_HZ)
        else:
            if self._dialect.sweep_type:
                self._scpi.command(f"{self._dialect.sweep_type} LIN")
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
            raise RefusedError(
                f"{self._scpi.link.name} set {header} to {actual:.12g}, not {value:.12g}; ask for "
                "a value that it has"
            )

    def _trigger(self, sweep: list[float]) -> None:
        scpi, dialect = self._scpi, self._dialect
        if len(self._sweeps) > 1:
            self._tune(sweep)
        try:
            done = scpi.query_number(dialect.sweep, _PASSES * self._sweep_s)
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


def _header(setting: str) -> str:
    return setting.partition(" ")[0]


def _emulate(settings: VnaSettings, world: World) -> Emulator:
    ports = {each: world.ports[name] for name, each in (settings.channels or {}).items()}
    paths = ports or {settings.parameter or "S21": world.transmission}
    family, channel = settings.family or "pna", settings.channel or 1
    return VnaEmulator(family, paths, world.context.clock, channel)


DRIVER = Driver(VnaSettings, ScpiVna, _emulate, wire="visa")
