"""Power alone, from any instrument that answers a query with a number."""

import re
from collections.abc import Mapping, Sequence

from beamctl_drivers.driver import Context, Driver
from beamctl_drivers.emulators.power import PowerMeterEmulator
from beamctl_drivers.errors import DeviceError, FatalDeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.receivers.power_protocol import PowerSettings

# SCPI writes "not a number" as 9.91e37; no real power comes near this in any unit.
_MOST_POWER = 1000
_ERRORS, _MOST_ERRORS = "SYST:ERR?", 40


class PowerReceiver:
    has_phase = False

    def __init__(self, settings: PowerSettings, link: Link, context: Context) -> None:
        self._settings, self._clock = settings, context.clock
        self._templates = {
            key: settings.templates(key) for key in ("setup", "tune", "rf_on", "rf_off", "reply")
        }
        if self._templates["reply"][0].fields != {"power"}:
            raise ValueError("reply: it must hold {power}")
        self._sets_power = any(each.fields for each in self._templates["setup"])
        if self._sets_power != (settings.power_dbm is not None):
            raise ValueError("`power_dbm` and a `setup` command with {power_dbm} go together")
        # An identity holds letters and commas; a reading does not.
        marker = (settings.identify, r"[A-Za-z]{2}.*,") if settings.identify == "*IDN?" else None
        self._lines = LineChannel(
            link, settings.timeout_s, settings.terminator, settings.reply_terminator, marker
        )
        self._frequencies: Sequence[float] = []
        self._may_have_errors, self._errors = marker is not None, settings.errors

    def connect(self) -> str:
        lines, identify = self._lines, self._settings.identify
        lines.resynchronise()
        if self._errors is None and self._may_have_errors:
            reply = lines.optional_query(_ERRORS) or ""
            self._errors = _ERRORS if re.match(r"[-+]?\d+\s*,", reply) else ""
        for _ in range(_MOST_ERRORS):
            if not self._next_error():
                break
        return (
            lines.twice(lambda: lines.query(identify))
            if identify
            else f"power receiver on {lines.link.name}"
        )

    def configure(self, frequencies_hz: Sequence[float], power_dbm: float | None) -> None:
        if len(frequencies_hz) > 1 and not self._templates["tune"]:
            raise FatalDeviceError("several frequencies need `tune` commands; add them")
        if power_dbm is not None and not self._sets_power:
            raise FatalDeviceError("no `setup` command has {power_dbm}, so the power cannot be set")
        self._frequencies = frequencies_hz
        self._send("setup", {"power_dbm": power_dbm or 0.0})

    def set_rf(self, on: bool) -> None:
        self._send("rf_on" if on else "rf_off", {})

    def read(self) -> list[complex]:
        """It is tuned before every reading, in case it has been preset since the last."""
        readings = []
        for hertz in self._frequencies:
            self._send(
                "tune",
                {"frequency_hz": hertz, "frequency_mhz": hertz / 1e6, "frequency_ghz": hertz / 1e9},
            )
            self._clock.sleep(self._settings.settle_s)
            with self._lines.exchange(self._settings.read):
                values = self._templates["reply"][0].parse(reply := self._lines.read_line())
                if (
                    values is None
                    or len(values["power"]) != 1
                    or abs(values["power"][0]) > _MOST_POWER
                ):
                    raise self._lines.wrong(
                        self._settings.read, reply, f"one power in {self._settings.unit}"
                    )
            readings.append(complex(self._settings.to_field(values["power"][0])))
        return readings

    def restore(self) -> None:
        self._frequencies = []

    def close(self) -> None:
        self._lines.close()

    def _send(self, key: str, values: Mapping[str, float]) -> None:
        for template in self._templates[key]:
            with self._lines.exchange(command := template.render(values)):
                if "?" in command:
                    self._lines.read_line()
            if error := self._next_error():
                raise DeviceError(f"{self._lines.link.name} refused `{command}`: {error[:100]!r}")

    def _next_error(self) -> str | None:
        if not self._errors:
            return None
        reply = self._lines.query(self._errors)
        return reply if self._lines.number(reply.split(",")[0], self._errors) else None


DRIVER = Driver(PowerSettings, PowerReceiver, PowerMeterEmulator, wire="visa")
