"""An HP 8753, 8720 or 8510. A block ends with no newline, as it does on GPIB."""

import re
import struct
from collections import deque
from collections.abc import Mapping

from beamctl_drivers.clock import REAL_CLOCK, Clock
from beamctl_drivers.driver import Transmission
from beamctl_drivers.emulators.hosts import Session, line_session

_IDENTITIES = {
    "8753": "HEWLETT PACKARD,8753D,0,emulated",
    "8720": "HEWLETT PACKARD,8720B,0,emulated",
    "8510": "HP8510C.emulated",
}
_SPANS_HZ = {"8753": (3e4, 6e9), "8720": (1.3e8, 2e10), "8510": (4.5e7, 5e10)}
_POINTS = (3, 11, 21, 51, 101, 201, 401, 801, 1601)
_BANDWIDTHS = (10, 30, 100, 300, 1000, 3000)
# Each of these commands puts one switch in one position.
_SWITCHES = {
    **{each: ("parameter", each) for each in ("S11", "S21", "S12", "S22")},
    **{f"FORM{n}": ("form", str(n)) for n in (2, 3, 4)},
    **{each: ("sweep", each) for each in ("STEP", "RAMP", "LINFREQ", "LISFREQ")},
    **{each: ("trigger", each) for each in ("CONT", "HOLD")},
    **{name + on: (name, on) for name in ("AVER", "CORR", "SOUP", "DEBU") for on in ("ON", "OFF")},
}
_NOT_ON = {"8510": ("SOUP", "IFBW", "OPC?", "LINFREQ"), "8720": ("SOUP", "STEP"), "8753": ("STEP",)}
_POINT_S = 0.001


class HpVnaEmulator:
    def __init__(
        self, model: str, paths: Mapping[str, Transmission], clock: Clock = REAL_CLOCK
    ) -> None:
        self._model, self._paths, self._clock = model, paths, clock
        self.reset()

    @property
    def rf_on(self) -> bool:
        return self.switches["SOUP"] == "ON"

    def session(self) -> Session:
        return line_session(lambda line: b"".join(map(self._obey, line.upper().split(";"))))

    def reset(self) -> None:
        low, high = _SPANS_HZ[self._model]
        self.numbers = {"STAR": low, "STOP": high, "POIN": 201, "IFBW": 3000, "POWE": 0.0}
        self.switches = {"parameter": "S11", "form": "4", "trigger": "CONT", "SOUP": "ON"}
        self.switches |= {"sweep": "STEP" if self._model == "8510" else "LINFREQ"}
        self.switches |= {"AVER": "OFF", "CORR": "OFF"}
        self._segments: list[dict[str, float]] = []
        self._errors: deque[str] = deque(maxlen=20)
        self._swept: list[complex] = []
        self._editing, self._active = False, "STAR"

    def _obey(self, command: str) -> bytes:
        name, value = re.fullmatch(r"\s*(S\d\d|FORM\d|[A-Z]*\??)\s*(.*?)\s*", command).groups()  # type: ignore[union-attr]
        if not name.startswith(_NOT_ON[self._model]):
            if name == "OUTPDATA":
                return self._data()
            if (reply := self._reply(name)) is not None:
                return f"{reply}\n".encode()
            if self._does(name, value):
                return b""
        self._errors.append('33,"SYNTAX ERROR"')
        return b""

    def _reply(self, name: str) -> str | None:
        if name == "OUTPERRO":
            return self._errors.popleft() if self._errors else '0,"NO ERRORS"'
        if name == "OUTPACTI" or (name[-1:] == "?" and name[:-1] in self.numbers):
            key = self._active if name == "OUTPACTI" else name[:-1]
            return f"{self._holder(key)[key]:+.15E}"
        states = {"TRIG?": "HOLD", "CORR?": "CORRON", "AVERO?": "AVERON"}
        if name[-1:] == "?" and (switch := _SWITCHES.get(states.get(name, name[:-1]))):
            return str(int(self.switches[switch[0]] == switch[1]))
        return {"OUTPIDEN": _IDENTITIES[self._model], "OUTPSTAT": "0,0", "OPC?": "1"}.get(name)

    def _does(self, name: str, value: str) -> bool:
        if name in _SWITCHES:
            self.switches[_SWITCHES[name][0]] = _SWITCHES[name][1]
        elif name == "CWFREQ" and self._editing:
            self._segments[-1]["POIN"] = 1
            return all(self._does(each, value) for each in ("STAR", "STOP"))
        elif name in self.numbers:
            self._active = name
            if value:
                self._set(name, float(value))
        elif name == "SING":
            self._sweep()
            self.switches["trigger"] = "HOLD"
        elif name in ("PRES", "FACTPRES"):
            self.reset()
        elif name in ("CLEL", "SDEL"):
            self._segments.clear()
        elif name in ("SADD", "SDON"):
            self._editing = name == "SADD"
            self._segments += [dict(self.numbers)] * self._editing
        else:
            return name in ("", "EDITLIST", "EDITDONE")
        return True

    def _holder(self, name: str) -> dict[str, float]:
        is_of_segment = self._editing and name in ("STAR", "STOP", "POIN")
        return self._segments[-1] if is_of_segment else self.numbers

    def _set(self, name: str, value: float) -> None:
        """It takes the nearest value that it has, in silence."""
        (low, high), holder = _SPANS_HZ[self._model], self._holder(name)
        if name in ("STAR", "STOP"):
            value = min(max(value, low), high)
            if value != holder[name] and self.switches["CORR"] == "ON":
                self.switches["CORR"] = "OFF"
                self._errors.append('66,"CORRECTION TURNED OFF"')
        elif name == "IFBW" or (name == "POIN" and not self._editing):
            value = min(
                _BANDWIDTHS if name == "IFBW" else _POINTS, key=lambda own: abs(own - value)
            )
        holder[name] = value

    def _sweep(self) -> None:
        frequencies = [
            own["STAR"] + (own["STOP"] - own["STAR"]) * index / max(own["POIN"] - 1, 1)
            for own in (self._segments if self.switches["sweep"] == "LISFREQ" else [self.numbers])
            for index in range(int(own["POIN"]))
        ]
        path = self._paths.get(self.switches["parameter"])
        self._swept = list(path(frequencies, self.rf_on)) if path else [0j] * len(frequencies)
        self._clock.sleep(_POINT_S * len(frequencies))

    def _data(self) -> bytes:
        if self.switches["trigger"] == "CONT":
            self._sweep()
        if (form := self.switches["form"]) == "4":
            return "".join(
                f"{each.real:+.15E},{each.imag:+.15E}\n" for each in self._swept
            ).encode()
        pair = struct.Struct(">2f" if form == "2" else ">2d")
        data = b"".join(pair.pack(each.real, each.imag) for each in self._swept)
        return b"#A" + len(data).to_bytes(2) + data
