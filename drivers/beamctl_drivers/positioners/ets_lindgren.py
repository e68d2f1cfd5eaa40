"""ETS-Lindgren turntables: the 2090 and EMControl controllers, and the 2005."""

from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import Field

from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.ets_lindgren import EtsEmulator
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.errors import FatalDeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.lines import LineChannel
from beamctl_drivers.positioners.arrival import wait_for_arrival
from beamctl_drivers.settings import Line, Number, PositionerSettings, Whole

_POLL_S = 0.05
_FAULTS = {
    1: "settings lost",
    2: "not moving",
    3: "not stopping",
    4: "wrong direction",
    5: "hard limit",
}


class EtsSettings(PositionerSettings):
    model: Literal["2090", "emcontrol", "2005"] = "2090"
    prefix: Line = ""
    # `CP` with a value would relabel the position, so only a query is allowed.
    position_query: Annotated[Line, Field(pattern=r"^[A-Z]+\?$")] = "CP?"
    baud: Annotated[Whole, Field(ge=50)] = 9600
    tolerance_deg: Annotated[Number, Field(gt=0, le=5)] = 0.1


class EtsLindgren:
    is_absolute = True

    def __init__(self, settings: EtsSettings, link: Link, context: Context) -> None:
        self._settings, self._clock = settings, context.clock
        self._is_2005 = settings.model == "2005"
        query, pattern = ("DIR?", "^[A-Z]+$") if self._is_2005 else ("*IDN?", "[A-Za-z].*,")
        self._lines = LineChannel(
            link,
            settings.timeout_s,
            "\r" if self._is_2005 else "\n",
            marker=(settings.prefix + query, pattern),
        )

    def connect(self) -> str:
        self._lines.resynchronise()
        self._position()
        if self._is_2005:
            return f"ETS-Lindgren 2005 on {self._lines.link.name}"
        return self._lines.twice(lambda: self._query("*IDN?"))

    def move_to(self, angle_deg: float, checkpoint: Callable[[], None]) -> float:
        if self._settings.model == "2090":
            self._set("N2")  # Otherwise it drops the decimal.
        self._check_faults()
        self._set(f"SK{'' if self._is_2005 else ' '}{angle_deg:.1f}")
        angle = wait_for_arrival(
            angle_deg, self._position, checkpoint, self._settings, self._clock, _POLL_S
        )
        self._check_faults()
        return angle

    def stop(self) -> None:
        self._set("ST")
        self._position()

    def close(self) -> None:
        self._lines.close()

    def _position(self) -> tuple[float, bool]:
        # Unlike an analyser's, this `*OPC?` answers 0 at once while the table moves.
        at_rest = self._query("DIR?") == "N" if self._is_2005 else self._number("*OPC?") == 1
        return self._number(self._settings.position_query), at_rest

    def _check_faults(self) -> None:
        if self._settings.model == "emcontrol" and (flags := int(self._number("ERR?"))):
            named = ", ".join(name for bit, name in _FAULTS.items() if flags >> bit & 1)
            raise FatalDeviceError(
                f"the EMControl reports error {flags} ({named}); check the table"
            )

    def _set(self, command: str) -> None:
        with self._lines.exchange(self._settings.prefix + command):
            if self._settings.model == "emcontrol" and (reply := self._lines.read_line()) != "OK":
                raise self._lines.wrong(command, reply, "OK; check `prefix` and the limits")

    def _query(self, query: str) -> str:
        return self._lines.query(self._settings.prefix + query)

    def _number(self, query: str) -> float:
        return self._lines.query_number(self._settings.prefix + query)


def _emulate(settings: EtsSettings, world: World) -> Emulator:
    return EtsEmulator(world.turntable, settings.model, settings.prefix)


DRIVER = Driver(EtsSettings, EtsLindgren, _emulate, wire="visa")
