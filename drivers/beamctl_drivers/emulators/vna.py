"""A Keysight PNA with one channel."""

import struct
from collections.abc import Callable, Sequence
from typing import TypeAlias

from beamctl_drivers.clock import REAL_CLOCK, Clock
from beamctl_drivers.emulators.scpi import ScpiDevice, ScpiError, choice, number

# S21 at each frequency, and whether the source is on.
Transmission: TypeAlias = Callable[[Sequence[float], bool], Sequence[complex]]

_SWEEP_OVERHEAD_S = 0.004
# Each setting's header, value after a reset, and range. Values outside it are clamped in silence.
_NUMBERS = {
    "start": ("SENSe#:FREQuency:STARt", 10e6, 1e3, 1e13),
    "stop": ("SENSe#:FREQuency:STOP", 26.5e9, 1e3, 1e13),
    "cw": ("SENSe#:FREQuency:CW|FIXed", 1e9, 1e3, 1e13),
    "points": ("SENSe#:SWEep:POINts", 201, 1, 100_001),
    "bandwidth": ("SENSe#:BANDwidth|BWIDth[:RESolution]", 1e5, 1, 15e6),
    "power": ("SOURce#:POWer#[:LEVel]", 0, -90, 20),
}
_CHOICES = {
    "type": ("SENSe#:SWEep:TYPE", "LINear", "CW"),
    "mode": ("SENSe#:SWEep:MODE", "CONTinuous", "HOLD", "SINGle"),
    "trigger": ("TRIGger[:SEQuence]:SOURce", "IMMediate", "EXTernal", "MANual"),
    "order": ("FORMat:BORDer", "NORMal", "SWAPped"),
}


class PnaEmulator(ScpiDevice):
    def __init__(self, transmission: Transmission, clock: Clock = REAL_CLOCK) -> None:
        super().__init__("Keysight Technologies,N5222B,EMULATED,A.00.00.00")
        self._transmission = transmission
        self._clock = clock
        self._reset()
        for key, (header, *_) in (_NUMBERS | _CHOICES).items():
            self._add_setting(key, header)
        self.on("*RST", lambda _: self._reset())
        self.on("OUTPut[:STATe]", self._set_output)
        self.on("OUTPut[:STATe]?", lambda _: str(int(self.rf_on)))
        self.on("FORMat[:DATA]", self._set_format)
        self.on("FORMat[:DATA]?", lambda _: self._format)
        self.on("SENSe#:SWEep:TIME?", lambda _: f"{self._sweep_s():+.9E}")
        self.on("CALCulate#:PARameter[:DEFine]:EXTended", self._define)
        self.on("CALCulate#:PARameter:SELect", self._select)
        self.on("CALCulate#:PARameter:DELete[:NAME]", self._delete)
        self.on("CALCulate#:PARameter:CATalog[:EXTended]?", self._catalogue)
        self.on("CALCulate#:DATA?", self._trace_data)
        self.on("CALCulate#:MEASure#:X?", lambda _: self._encode(self._frequencies()))

    def _reset(self) -> None:
        self.numbers = {key: float(each[1]) for key, each in _NUMBERS.items()}
        self.choices = {key: choice(each[1], each[1]) for key, each in _CHOICES.items()}
        self.rf_on = True
        self._format = "ASC,0"
        self._traces = {"CH1_S11_1": "S11"}
        self._selected = "CH1_S11_1"
        self._s21: Sequence[complex] | None = None

    def _add_setting(self, key: str, header: str) -> None:
        if key in _NUMBERS:
            self.on(header, lambda argument: self._set_number(key, number(argument)))
            self.on(f"{header}?", lambda _: f"{self.numbers[key]:+.15G}")
        else:
            self.on(header, lambda argument: self._set_choice(key, argument))
            self.on(f"{header}?", lambda _: self.choices[key])

    def _set_number(self, key: str, value: float) -> None:
        _, _, low, high = _NUMBERS[key]
        self.numbers[key] = value = min(max(value, low), high)
        if self.numbers["start"] > self.numbers["stop"]:
            self.numbers["start"] = self.numbers["stop"] = value
        self._s21 = None

    def _set_choice(self, key: str, argument: str) -> None:
        self.choices[key] = choice(argument, *_CHOICES[key][1:])
        if self.choices["mode"] == "SING":
            self._sweep()
            self.choices["mode"] = "HOLD"

    def _set_output(self, argument: str) -> None:
        self.rf_on = choice(argument, "ON", "OFF", "1", "0") in ("ON", "1")

    def _set_format(self, argument: str) -> None:
        written = argument.replace(" ", "").replace("+", "")
        self._format = choice(written, "ASCii,0", "ASCii", "REAL,32", "REAL,64")

    def _define(self, argument: str) -> None:
        name, _, parameter = (each.strip(" '\"") for each in argument.partition(","))
        if name in self._traces:
            raise ScpiError(-221)
        self._traces[name] = choice(parameter, "S11", "S12", "S21", "S22")

    def _select(self, argument: str) -> None:
        self._selected = self._known(argument.split(",")[0])

    def _delete(self, argument: str) -> None:
        del self._traces[self._known(argument)]

    def _known(self, argument: str) -> str:
        if (name := argument.strip("'\"")) not in self._traces:
            raise ScpiError(-224)
        return name

    def _catalogue(self, _: str) -> str:
        return '"' + ",".join(f"{name},{what}" for name, what in self._traces.items()) + '"'

    def _frequencies(self) -> list[float]:
        points = int(self.numbers["points"])
        if self.choices["type"] == "CW":
            return [self.numbers["cw"]] * points
        step = (self.numbers["stop"] - self.numbers["start"]) / max(points - 1, 1)
        return [self.numbers["start"] + index * step for index in range(points)]

    def _sweep_s(self) -> float:
        return _SWEEP_OVERHEAD_S + self.numbers["points"] / self.numbers["bandwidth"]

    def _sweep(self) -> None:
        self._clock.sleep(self._sweep_s())
        self._s21 = self._transmission(self._frequencies(), self.rf_on)

    def _trace_data(self, argument: str) -> bytes:
        choice(argument, "SDATA")
        if self.choices["mode"] == "CONT":
            self._sweep()
        if self._s21 is None or self._selected not in self._traces:
            raise ScpiError(-230)
        through = self._traces[self._selected] in ("S21", "S12")
        values = self._s21 if through else [0j] * len(self._s21)
        return self._encode([part for value in values for part in (value.real, value.imag)])

    def _encode(self, values: Sequence[float]) -> bytes:
        if self._format.startswith("ASC"):
            return ",".join(f"{value:+.11E}" for value in values).encode()
        order = "<" if self.choices["order"] == "SWAP" else ">"
        data = struct.pack(f"{order}{len(values)}{'d' if '64' in self._format else 'f'}", *values)
        return f"#{len(str(len(data)))}{len(data)}".encode() + data
