"""A NanoVNA's text shell."""

from beamctl_drivers.driver import World
from beamctl_drivers.emulators.hosts import Session, line_session

_POINT_S = 0.005


class NanoVnaEmulator:
    """With an enhanced-response calibration, S21 is right only if S11 was swept with it."""

    has_masks, is_calibrated = True, False

    def __init__(self, world: World, max_points: int = 101, max_hz: float = 2.7e9) -> None:
        self._world, self._max_points, self._max_hz = world, max_points, max_hz
        self.reset()

    def session(self) -> Session:
        return line_session(self._answer, b"\r")

    def reset(self) -> None:
        self.rf_on = True
        self.sweep = [50_000, 900_000_000, self._max_points]
        self._stored, self._frequencies = [0j] * self._max_points, [0] * self._max_points

    def _answer(self, line: str) -> bytes:
        return "\r\n".join([line, *self._output(line.split()), "ch> "]).encode("latin-1")

    def _output(self, words: list[str]) -> list[str]:
        match words:
            case []:
                return []
            case ["version"]:
                return ["1.0.0-emulated"]
            case ["pause" | "resume" as command]:
                self.rf_on = command == "resume"
                return []
            case ["sweep", *numbers] if all(map(str.isdecimal, numbers)):
                self.sweep[: len(numbers)] = map(int, numbers)
                return [] if numbers else [" ".join(map(str, self.sweep))]
            case ["cal"]:
                return ["load open short thru Es Er Et cal'ed " * self.is_calibrated]
            case ["frequencies"]:
                return list(map(str, self._frequencies))
            case ["data", "1"]:
                return [f"{each.real:.9f} {each.imag:.9f}" for each in self._stored]
            case ["scan", *numbers] if 3 <= len(numbers) <= 3 + self.has_masks and all(
                map(str.isdecimal, numbers)
            ):
                return self._scan(*map(int, numbers))
            case ["scan", *_]:
                return ["usage: scan {start(Hz)} {stop(Hz)} [points] [outmask]"]
        return [f"{words[0]}?"]

    def _scan(self, start: int, stop: int, points: int, mask: int = 0) -> list[str]:
        if not 0 < start <= stop <= self._max_hz:
            return ["frequency range is invalid"]
        if not 0 < points <= self._max_points:
            return [f"sweep points exceeds range {self._max_points}"]
        frequencies = [
            start + (stop - start) * index // max(points - 1, 1) for index in range(points)
        ]
        self._world.context.clock.sleep(_POINT_S * points)
        self._stored, self.rf_on = list(self._world.transmission(frequencies, True)), False
        self._frequencies, self.sweep[2] = frequencies, points
        if self.is_calibrated and mask and not mask & 2:
            self._stored = [0.97 * each for each in self._stored]
        parts = ((1, "{0} "), (2, "0.000000000 0.000000000 "), (4, "{1.real:.9f} {1.imag:.9f} "))
        form = "".join(text for bit, text in parts if mask & bit)
        return [form.format(*row) for row in zip(frequencies, self._stored, strict=True) if form]
