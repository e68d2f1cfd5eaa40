"""S21 from a Keysight PNA, over SCPI."""

import math
import struct
from collections.abc import Sequence

from beamctl_drivers.errors import DeviceError, DeviceTimeoutError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.scpi import ScpiChannel

_TRACE = "beamctl"
_SAVED = (
    *("SENS1:FREQ:STAR", "SENS1:FREQ:STOP", "SENS1:FREQ:CW", "SENS1:SWE:POIN", "SENS1:SWE:TYPE"),
    *("SENS1:BWID", "SOUR:POW", "FORM", "FORM:BORD", "TRIG:SOUR", "SENS1:SWE:MODE"),
)
_FREQUENCY_TOLERANCE_HZ = 1.0


class ScpiVna:
    """Evenly spaced frequencies take one sweep; any others are stepped through in CW mode."""

    def __init__(
        self,
        link: Link,
        power_dbm: float = -10.0,
        if_bandwidth_hz: float = 1000.0,
        timeout_s: float = 2.0,
    ) -> None:
        self._scpi = ScpiChannel(link, timeout_s)
        self._power_dbm = power_dbm
        self._if_bandwidth_hz = if_bandwidth_hz
        self._saved: dict[str, str] = {}
        self._frequencies: list[float] = []
        self._stepped = False
        self._sweep_s = 0.0

    def connect(self) -> str:
        self._scpi.close()
        return ",".join(field.strip() for field in self._scpi.query("*IDN?").split(","))

    def start(self, frequencies_hz: Sequence[float]) -> None:
        scpi = self._scpi
        scpi.command("*CLS")
        self._saved = self._saved or {header: scpi.query(f"{header}?") for header in _SAVED}
        for command in ("TRIG:SOUR IMM", "SENS1:SWE:MODE HOLD", "FORM REAL,64", "FORM:BORD SWAP"):
            scpi.command(command)
        self._delete_trace()
        scpi.command(f"CALC1:PAR:EXT '{_TRACE}',S21")
        scpi.command(f"CALC1:PAR:SEL '{_TRACE}'")
        self._frequencies = list(frequencies_hz)
        self._stepped = len(frequencies_hz) > 1 and not _evenly_spaced(frequencies_hz)
        if self._stepped or len(frequencies_hz) == 1:
            scpi.command("SENS1:SWE:TYPE CW")
            self._set("SENS1:SWE:POIN", 1, 0)
            for frequency in frequencies_hz:
                self._set("SENS1:FREQ:CW", frequency, _FREQUENCY_TOLERANCE_HZ)
        else:
            scpi.command("SENS1:SWE:TYPE LIN")
            self._set("SENS1:FREQ:STAR", frequencies_hz[0], _FREQUENCY_TOLERANCE_HZ)
            self._set("SENS1:FREQ:STOP", frequencies_hz[-1], _FREQUENCY_TOLERANCE_HZ)
            self._set("SENS1:SWE:POIN", len(frequencies_hz), 0)
        self._set("SENS1:BWID", self._if_bandwidth_hz, 0.01 * self._if_bandwidth_hz)
        self._set("SOUR:POW", self._power_dbm, 0.05)
        self._sweep_s = scpi.query_number("SENS1:SWE:TIME?")
        scpi.command("OUTP 1")

    def read(self) -> list[complex]:
        if not self._stepped:
            return self._sweep(len(self._frequencies))
        readings = []
        for frequency in self._frequencies:
            self._set("SENS1:FREQ:CW", frequency, _FREQUENCY_TOLERANCE_HZ)
            readings += self._sweep(1)
        return readings

    def stop(self) -> None:
        self._scpi.command("*CLS;:OUTP 0")
        self._delete_trace()
        for header, value in self._saved.items():
            self._scpi.command(f"{header} {value}")
        self._saved = {}

    def close(self) -> None:
        self._scpi.close()

    def _delete_trace(self) -> None:
        if _TRACE in self._scpi.query("CALC1:PAR:CAT:EXT?").strip("\"'").split(","):
            self._scpi.command(f"CALC1:PAR:DEL '{_TRACE}'")

    def _set(self, header: str, value: float, tolerance: float) -> None:
        """Reads the setting back, because analysers clamp in silence."""
        self._scpi.command(f"{header} {value:.15g}")
        actual = self._scpi.query_number(f"{header}?")
        if abs(actual - value) > tolerance:
            raise DeviceError(
                f"{self._scpi.link.name} set {header} to {actual:.12g}, not {value:.12g}; "
                "ask for a value that it has"
            )

    def _sweep(self, points: int) -> list[complex]:
        name = self._scpi.link.name
        try:
            done = self._scpi.query_number("SENS1:SWE:MODE SING;*OPC?", 1.5 * self._sweep_s)
        except DeviceTimeoutError as error:
            raise DeviceTimeoutError(
                f"{error}, for a sweep of {self._sweep_s:.3g} s; check its trigger and averaging, "
                "or raise `timeout_s`"
            ) from error
        if done != 1:
            raise DeviceError(f"{name} answered `*OPC?` with {done:g}, not 1")
        data = self._scpi.query_block("CALC1:DATA? SDATA")
        if len(data) != 16 * points:
            raise DeviceError(f"{name} sent {len(data)} bytes for {points} points")
        pairs = list(struct.iter_unpack("<dd", data))
        # SCPI writes "not a number" as 9.91e37.
        if not all(math.hypot(*pair) < 1e30 for pair in pairs):
            raise DeviceError(f"{name} has no valid reading; check for an overload")
        return [complex(*pair) for pair in pairs]


def _evenly_spaced(frequencies: Sequence[float]) -> bool:
    step = (frequencies[-1] - frequencies[0]) / (len(frequencies) - 1)
    return all(
        abs(frequencies[0] + index * step - frequency) <= _FREQUENCY_TOLERANCE_HZ
        for index, frequency in enumerate(frequencies)
    )
