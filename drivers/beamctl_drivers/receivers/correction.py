"""What became of an analyser's own calibration when it was set to our sweep."""

from collections.abc import Sequence

from beamctl_drivers.interfaces import Condition
from beamctl_drivers.receivers.sweeps import TOLERANCE_HZ


def correction_of(
    was_on: bool | None,
    is_on: bool | None,
    found_hz: tuple[float, float],
    frequencies_hz: Sequence[float],
    detail: str | None = None,
) -> Condition:
    """`found_hz` is the span that it was found at, which is taken for the calibrated one."""
    if is_on is None:
        return Condition("unknown")
    (low, high), state = found_hz, ("on" if is_on else "off") + f" ({detail})" * bool(detail)
    span = f"{low / 1e9:.6g} to {high / 1e9:.6g} GHz"
    is_outside = frequencies_hz[0] < low - TOLERANCE_HZ or frequencies_hz[-1] > high + TOLERANCE_HZ
    if was_on and not is_on:
        said = (
            f"the analyser was calibrated over {span}, and has dropped its correction for our sweep"
        )
    elif is_on and is_outside:
        state += ", outside its span"
        said = f"our sweep leaves the analyser's calibrated span of {span}"
    else:
        return Condition(state)
    return Condition(state, (f"{said}; calibrate it over the frequencies that you measure",))
