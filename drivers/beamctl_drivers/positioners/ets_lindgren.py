"""ETS-Lindgren turntables: the 2090 and EMControl controllers, and the 2005."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.ets_lindgren import EtsEmulator
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.errors import DeviceTimeoutError, FatalDeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.positioners.arrival import ZeroGuard, axes_or_azimuth, wait_for_arrival
from beamctl_drivers.settings import Line, Number, PositionerSettings, Whole

_POLL_S, _MOST_ACKNOWLEDGEMENTS = 0.05, 3
_FAULTS = {
    1: "settings lost",
    2: "not moving",
    3: "not stopping",
    4: "wrong direction",
    5: "hard limit",
}
_SETTINGS_LOST = 1 << 1
_ONE_TURN = "a 2005 runs from 0° to 360°; set `min_deg` and `max_deg` within those"


class EtsSettings(PositionerSettings):
    model: Literal["2090", "emcontrol", "2005"] = "2090"
    prefix: Line = ""
    # `CP` with a value would relabel the position, so only a query is allowed.
    position_query: Annotated[Line, Field(pattern=r"^[A-Z]+\?$")] = "CP?"
    baud: Annotated[Whole, Field(ge=50)] = 9600
    tolerance_deg: Annotated[Number, Field(gt=0, le=5)] = 0.1

    @model_validator(mode="before")
    @classmethod
    def _with_its_own_range(cls, keys: Any) -> Any:
        is_2005 = isinstance(keys, Mapping) and keys.get("model") == "2005"
        return {"min_deg": 0.0, "max_deg": 360.0, **keys} if is_2005 else keys

    def doubts(self, context: Context) -> list[str]:
        return [_ONE_TURN] * (self.model == "2005" and not 0 <= self.min_deg < self.max_deg <= 360)


class EtsLindgren:
    """Revisions differ in their terminator, and in whether they acknowledge; either will do."""

    def __init__(self, settings: EtsSettings, link: Link, context: Context) -> None:
        self._settings, self._clock = settings, context.clock
        self._is_2005 = settings.model == "2005"
        # A 2005 takes zero to be wherever it stands at power-up.
        self.is_absolute = not self._is_2005
        self._zero = ZeroGuard(axes_or_azimuth((), settings))
        query, pattern = ("DIR?", "^(N|C?CW)$") if self._is_2005 else ("*IDN?", "[A-Za-z].*,")
        self._marker = settings.prefix + query, pattern
        terminators = {"2090": "\n", "2005": "\r", "emcontrol": "\n\r"}[settings.model]
        self._channels = [
            LineChannel(link, settings.timeout_s, each, marker=self._marker) for each in terminators
        ]
        for each in self._channels:
            each.ends_with_either = not getattr(link, "has_messages", False)
        self._lines, self._has_decimal = self._channels[0], True

    def connect(self) -> str:
        for other in (each for each in self._channels if each is not self._lines):
            try:
                self._lines.resynchronise(self._marker)
                break
            except DeviceTimeoutError:
                self._lines = other
                # This ends whatever the wrong terminator left half said.
                with suppress(DeviceTimeoutError):
                    other.resynchronise(self._marker)
        self._lines.resynchronise(self._marker)
        self._position()
        if self._is_2005:
            return f"ETS-Lindgren 2005 on {self._lines.link.name}"
        return self._lines.twice(lambda: self._query("*IDN?"))

    def refusal(self, targets: Sequence[float]) -> str | None:
        return _ONE_TURN if self._is_2005 and not 0 <= targets[0] <= 360 else None

    def move_to(self, angle_deg: float, checkpoint: Callable[[], None]) -> float:
        if refusal := self.refusal([angle_deg]):
            raise FatalDeviceError(refusal)
        angle = self._seek(angle_deg, checkpoint)
        if self._settings.model == "2090" and not self._has_decimal:
            # A restart stops it and puts it back in whole degrees, which can hide a shortfall.
            angle = self._seek(angle_deg, checkpoint)
        return angle

    def _seek(self, angle_deg: float, checkpoint: Callable[[], None]) -> float:
        if self._settings.model == "2090":
            self._set("N2")  # Otherwise it drops the decimal.
        if self._is_2005:
            self._zero.before_move(self.readings(), [angle_deg])
        # It will not move until its old errors are read, and only one of them still matters.
        self._check_faults(_SETTINGS_LOST)
        self._set(f"SK{'' if self._is_2005 else ' '}{angle_deg:.1f}")
        angle = wait_for_arrival(
            angle_deg, self._position, checkpoint, self._settings, self._clock, _POLL_S
        )
        self._check_faults()
        self._zero.after_move([angle])
        return angle

    def readings(self) -> list[float]:
        return self._lines.twice(lambda: [self._position()[0]])

    def trust_zero(self) -> None:
        self._zero.after_move(())

    def stop(self) -> None:
        self._set("ST")
        self._position()

    def close(self) -> None:
        for each in self._channels:
            each.close()

    def _position(self) -> tuple[float, bool]:
        # Unlike an analyser's, this `*OPC?` answers 0 at once while the table moves.
        at_rest = self._query("DIR?") == "N" if self._is_2005 else self._number("*OPC?") == 1
        query = self._settings.position_query
        reply = re.sub(r"\s*DEG\w*$", "", self._query(query), flags=re.I)
        self._has_decimal = "." in reply
        return self._lines.number(reply, query), at_rest

    def _check_faults(self, that_matter: int = -1) -> None:
        if not self._is_2005 and (flags := int(self._number("ERR?"))) & that_matter:
            named = ", ".join(name for bit, name in _FAULTS.items() if flags >> bit & 1)
            raise FatalDeviceError(
                f"the controller reports error {flags} ({named}); check the table and its position"
            )

    def _set(self, command: str) -> None:
        """A query follows the command, so that any acknowledgement is told from later replies."""
        lines, (query, pattern) = self._lines, self._marker
        with lines.exchange(self._settings.prefix + command):
            if self._settings.model == "2090":
                return
        with lines.exchange(query):
            for _ in range(_MOST_ACKNOWLEDGEMENTS):
                if re.search(pattern, reply := lines.read_line()):
                    return
                if re.match("ERR", reply, re.IGNORECASE):
                    break
            raise lines.wrong(command, reply, "OK; check `prefix` and the limits")

    def _query(self, query: str) -> str:
        return self._lines.query(self._settings.prefix + query)

    def _number(self, query: str) -> float:
        return self._lines.number(self._query(query), query)


def _emulate(settings: EtsSettings, world: World) -> Emulator:
    return EtsEmulator(world.turntable, settings.model, settings.prefix)


DRIVER = Driver(EtsSettings, EtsLindgren, _emulate, wire="visa")
