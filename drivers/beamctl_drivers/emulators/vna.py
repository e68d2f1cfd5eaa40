"""A network analyser with one channel. Each family takes only its own commands."""

import re
import struct
import time
from collections.abc import Mapping, Sequence
from functools import partial

from beamctl_drivers.clock import REAL_CLOCK, Clock
from beamctl_drivers.driver import Transmission
from beamctl_drivers.scpi_parser import Handler, ScpiDevice, ScpiError, choice, number

_SWEEP_OVERHEAD_S = 0.004
_IDENTITIES = {
    "pna": "Keysight Technologies,N5222B,EMULATED,A.00.00.00",
    "ena": "Agilent Technologies,E5062A,EMULATED,A.00.00",
    "rohde_schwarz": "Rohde-Schwarz,ZNA67-4Port,EMULATED,0.00",
    "copper_mountain": "CMT, M5180, EMULATED, 0.0",
    "fieldfox": "Keysight Technologies,N9918A,EMULATED,A.00.00",
}
_SWITCH = ("0", "1", "OFF", "ON")
_PARAMETERS = tuple(f"S{to}{source}" for to in "1234" for source in "1234")
# Each setting's header, value after a reset, and range. Values outside it are clamped in silence.
_NUMBERS = {
    "start": ("SENSe#:FREQuency:STARt", 10e6, 1e3, 1e13),
    "stop": ("SENSe#:FREQuency:STOP", 26.5e9, 1e3, 1e13),
    "cw": ("SENSe#:FREQuency:CW|FIXed", 1e9, 1e3, 1e13),
    "points": ("SENSe#:SWEep:POINts", 201, 1, 100_001),
    "bandwidth": ("SENSe#:BANDwidth|BWIDth[:RESolution]", 1e5, 1, 15e6),
    "power": ("SOURce#:POWer#[:LEVel]", 0, -90, 20),
}
# Each setting's header and choices. The first is its value after a reset.
_COMMON = {
    "order": ("FORMat:BORDer", "NORMal", "SWAPped"),
    "averaging": ("SENSe#:AVERage[:STATe]", *_SWITCH),
    "output": ("OUTPut#[:STATe]", "1", *_SWITCH),
    "correction": ("SENSe#:CORRection[:STATe]", *_SWITCH),
}
_NAMED = {"format": ("FORMat[:DATA]", "ASCii,0", "ASCii", "REAL,32", "REAL,64")}
_BUS = {
    "format": ("FORMat:DATA", "ASCii", "REAL", "REAL32"),
    "type": ("SENSe#:SWEep:TYPE", "LINear"),
    "trigger": ("TRIGger[:SEQuence]:SOURce", "INTernal", "BUS", "EXTernal"),
    "continuous": ("INITiate#:CONTinuous", "1", *_SWITCH),
    "parameter": ("CALCulate#:PARameter#:DEFine", *_PARAMETERS),
    "parameter2": ("CALCulate#:PARameter2:DEFine", *_PARAMETERS),
    "count": ("CALCulate#:PARameter:COUNt", "1", "2", "3", "4"),
    "scope": ("TRIGger[:SEQuence]:SCOPe", "ALL", "ACTive"),
}
_CHOICES: dict[str, dict[str, tuple[str, ...]]] = {
    "pna": {
        **_NAMED,
        "type": ("SENSe#:SWEep:TYPE", "LINear", "CW"),
        "mode": ("SENSe#:SWEep:MODE", "CONTinuous", "HOLD", "SINGle"),
        "trigger": ("TRIGger[:SEQuence]:SOURce", "IMMediate", "EXTernal", "MANual"),
        "averaged": ("SENSe#:AVERage:MODE", "SWEep", "POINt"),
    },
    "rohde_schwarz": {
        **_NAMED,
        "type": ("SENSe#:SWEep:TYPE", "LINear", "POINt"),
        "continuous": _BUS["continuous"],
        "sweeps": ("SENSe#:SWEep:COUNt", "1", "10"),
        "trigger": ("TRIGger#[:SEQuence]:SOURce", "IMMediate", "EXTernal"),
        "scope": ("INITiate#[:IMMediate]:SCOPe", "ALL", "SINGle"),
    },
    "ena": dict(_BUS),
    "copper_mountain": dict(_BUS),
    "fieldfox": {
        **_NAMED,
        **{key: _BUS[key] for key in ("continuous", "parameter", "parameter2", "count")},
        **{f"parameter{n}": (f"CALCulate:PARameter{n}:DEFine", *_PARAMETERS) for n in (3, 4)},
        "averages": ("SENSe:AVERage:COUNt", "1", "10"),
        "correction": ("SENSe:CORRection:USER[:STATe]", *_SWITCH),
        "windows": ("DISPlay:WINDow:SPLit", "D1", "D2", "D3", "D12H", "D11_23", "D12_34"),
    },
}


class VnaEmulator(ScpiDevice):
    """`transmission` is that of S21, or of each parameter that anything is connected to."""

    # It refuses less. An E5062A without its attenuator has -5.
    least_dbm = -200.0

    def __init__(
        self,
        family: str,
        transmission: Transmission | Mapping[str, Transmission],
        clock: Clock = REAL_CLOCK,
        channel: int = 1,
    ) -> None:
        super().__init__(_IDENTITIES[family])
        self._channel, self.calibrated_hz = channel, (0.0, 1e13)
        self._family, self._clock = family, clock
        self._paths = transmission if isinstance(transmission, Mapping) else {"S21": transmission}
        self._options = ({} if family == "fieldfox" else _COMMON) | _CHOICES[family]
        self.reset()
        for key, (header, *_) in (_NUMBERS | self._options).items():
            self._add_setting(key, header)
        self.on("*RST", lambda _: self.reset())
        if family != "copper_mountain":
            self.on("SENSe#:SWEep:TIME?", lambda _: f"{self._sweep_s():+.9E}")
        if "parameter" in self._options:
            self.on("CALCulate#:PARameter#:SELect", partial(self._select_number, ""))
            for n in "234":
                self.on(f"CALCulate#:PARameter{n}:SELect", partial(self._select_number, n))
            if family == "fieldfox":
                self.on("INITiate[:IMMediate]", lambda _: self._sweep())
                self.on("INSTrument[:SELect]?", lambda _: '"NA"')
            else:
                self.on("TRIGger[:SEQuence]:SINGle", self._bus_trigger)
                self.on("DISPlay:WINDow#:ACTivate", lambda _: None)
            self.on("CALCulate#[:SELected]:DATA:SDATa?", lambda _: self._trace_data("SDATA"))
            return
        self.on("CALCulate#:PARameter:SELect", self._select)
        self.on("CALCulate#:PARameter:SELect?", lambda _: f'"{self._selected}"')
        self.on("CALCulate#:PARameter:DELete[:NAME]", self._delete)
        self.on("CALCulate#:PARameter:CATalog[:EXTended]?", self._catalogue)
        self.on("CALCulate#:DATA?", self._trace_data)
        if family == "rohde_schwarz":
            self.on("CALCulate#:PARameter:SDEFine", self._define)
            self.on("INITiate#[:IMMediate]", lambda _: self._start())
            self.on(
                "SENSe#:CORRection:SSTate?",
                lambda _: "'CAL'" if self.choices["correction"] == "1" else "''",
            )
            return
        self.on("CALCulate#:PARameter[:DEFine]:EXTended", self._define)
        self.on("CALCulate#:MEASure#:X?", lambda _: self._encode(self._frequencies()))
        self.on("SYSTem:ACTive:CHANnel?", lambda _: "+1")
        self.on("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda _: "+2")
        self.on("DISPlay:WINDow#:CATalog?", lambda _: '"1"')
        for ignored in ("SENSe#:SWEep:TIME", "DISPlay:WINDow#:TRACe2:FEED"):
            self.on(ignored, lambda _: None)

    @property
    def rf_on(self) -> bool:
        return self.choices.get("output", "1") == "1"

    def on(self, form: str, handler: Handler) -> None:
        """Only one channel is there, and a FieldFox's commands name none."""
        own = (
            "" if getattr(self, "_family", "") == "fieldfox" else str(getattr(self, "_channel", 1))
        )
        if own != "1":
            form = re.sub(
                r"(SENSe|CALCulate|INITiate|SOURce|TRIGger|WINDow)#", rf"\g<1>{own}", form
            )
        super().on(form, handler)

    def reset(self) -> None:
        self.numbers = {key: float(each[1]) for key, each in _NUMBERS.items()}
        self.choices = {key: choice(each[1], each[1]) for key, each in self._options.items()}
        self._traces, self._selected = {"CH1_S11_1": "S11"}, "CH1_S11_1"
        self._number = ""
        self._swept: dict[str, Sequence[complex]] | None = None

    def _add_setting(self, key: str, header: str) -> None:
        if key in _NUMBERS:
            self.on(header, lambda argument: self._set_number(key, number(argument)))
            self.on(f"{header}?", lambda _: f"{self.numbers[key]:+.15G}")
        else:
            self.on(header, lambda argument: self._set_choice(key, argument))
            self.on(f"{header}?", lambda _: self.choices[key])

    def _set_number(self, key: str, value: float) -> None:
        _, _, low, high = _NUMBERS[key]
        if key == "points" and "parameter" in self._options:
            low, high = 2, 1601
        if key == "power" and value < self.least_dbm:
            raise ScpiError(-222)
        is_outside = (
            key in ("start", "stop", "cw")
            and not self.calibrated_hz[0] <= value <= self.calibrated_hz[1]
        )
        if is_outside and self._family == "rohde_schwarz":
            self.choices["correction"] = "0"
        self.numbers[key] = value = min(max(value, low), high)
        if self.numbers["start"] > self.numbers["stop"]:
            self.numbers["start"] = self.numbers["stop"] = value
        self._swept = None

    def _set_choice(self, key: str, argument: str) -> None:
        chosen = choice(argument.replace(" ", "").replace("+", ""), *self._options[key][1:])
        self.choices[key] = {"ON": "1", "OFF": "0"}.get(chosen, chosen)
        if (key, chosen) == ("count", "1"):
            self._number, self.choices["parameter2"] = "", "S11"
        if (key, chosen) == ("mode", "SING"):
            self._sweep()
            self.choices[key] = "HOLD"

    def _bus_trigger(self, _: str) -> None:
        if (self.choices["trigger"], self.choices["continuous"]) != ("BUS", "1"):
            raise ScpiError(-211)
        self._sweep()

    def _start(self) -> None:
        if self.choices["trigger"] != "IMM":
            raise ScpiError(-211)
        for _ in range(int(self.choices["sweeps"])):
            self._sweep()

    def _define(self, argument: str) -> None:
        name, _, parameter = (each.strip(" '\"") for each in argument.partition(","))
        if name in self._traces:
            raise ScpiError(-221)
        self._traces[name] = choice(parameter, *_PARAMETERS)

    def _select(self, argument: str) -> None:
        self._selected = self._known(argument.split(",")[0])

    def _select_number(self, number: str, _: str) -> None:
        if number > self.choices["count"]:
            raise ScpiError(-221)
        self._number = number

    def _delete(self, argument: str) -> None:
        del self._traces[self._known(argument)]

    def _known(self, argument: str) -> str:
        if (name := argument.strip("'\"")) not in self._traces:
            raise ScpiError(-224)
        return name

    def _catalogue(self, _: str) -> str:
        quote = '"' if self._family == "pna" else "'"
        return quote + ",".join(f"{name},{what}" for name, what in self._traces.items()) + quote

    def _frequencies(self) -> list[float]:
        points = int(self.numbers["points"])
        if self.choices.get("type", "LIN") != "LIN":
            return [self.numbers["cw"]] * points
        step = (self.numbers["stop"] - self.numbers["start"]) / max(points - 1, 1)
        return [self.numbers["start"] + index * step for index in range(points)]

    def _sweep_s(self) -> float:
        return _SWEEP_OVERHEAD_S + self.numbers["points"] / self.numbers["bandwidth"]

    def _sweep(self) -> None:
        started = time.monotonic()
        fresh = {name: path(self._frequencies(), self.rf_on) for name, path in self._paths.items()}
        if (
            self.choices.get("averaging") == "1" or self.choices.get("averages") == "10"
        ) and self._swept is not None:
            for name, earlier in self._swept.items():
                fresh[name] = [(a + b) / 2 for a, b in zip(fresh[name], earlier, strict=True)]
        self._swept = fresh
        self._clock.sleep(self._sweep_s(), time.monotonic() - started)

    def _trace_data(self, argument: str) -> bytes:
        choice(argument, "SDATA")
        choices = self.choices
        if (
            choices.get("mode", choices.get("continuous")) in ("CONT", "1")
            and choices.get("trigger") != "BUS"
        ):
            self._sweep()
        parameter = choices.get(f"parameter{self._number}") or self._traces.get(self._selected)
        if self._swept is None or parameter is None:
            raise ScpiError(-230)
        values = self._swept.get(parameter) or self._swept.get(f"S{parameter[:0:-1]}")
        values = values or [0j] * int(self.numbers["points"])
        return self._encode([part for value in values for part in (value.real, value.imag)])

    def _encode(self, values: Sequence[float]) -> bytes:
        form = self.choices["format"]
        if form.startswith("ASC"):
            return ",".join(f"{value:+.11E}" for value in values).encode()
        order = "<" if self.choices["order"] == "SWAP" else ">"
        data = struct.pack(f"{order}{len(values)}{'f' if '32' in form else 'd'}", *values)
        return f"#{len(str(len(data)))}{len(data)}".encode() + data
