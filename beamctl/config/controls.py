"""[phase_shifter], [attenuator] and [delay] → controls."""

import numpy as np

from beamctl.config.array_keys import AttenuatorKeys, DelayKeys, PhaseShifterKeys
from beamctl.config.layout import Layout
from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt, tell
from beamctl.formats.state_files import MeasuredStates
from beamctl.model import states
from beamctl.model.controls import CONTINUOUS_BITS, Control, Kind
from beamctl.model.states import StateTable
from beamctl.model.units import SPEED_OF_LIGHT, Document, Floats, Ints, from_db, to_db

_CONTINUOUS_STEP_DB = 0.002
_ODD_STEP = 1.6


def build_phase_shifter(
    keys: PhaseShifterKeys, layout: Layout, measured: MeasuredStates | None, frequency_hz: float
) -> Control:
    channel_of = layout.channel_of(keys.per, "phase_shifter")
    if measured is None:
        bits = keys.bits or CONTINUOUS_BITS
        table = states.ideal_phase_shifter(bits, keys.direction or "advance")
        return Control("phase", channel_of, table, bits, continuous=keys.bits is None)
    source = f"phase_shifter.states ({keys.states})"
    numbers = measured.labels
    if measured.label_unit == "deg":
        numbers = _codes_of_degrees(np.abs(numbers), keys.bits)
    elif measured.label_unit in ("db", "volts"):
        numbers = _in_order(numbers)
    table, bits = _measured(measured, numbers, keys.bits, channel_of, source)
    gains = table.at(frequency_hz)
    turns = np.angle(gains[:, 1:] * gains[:, :-1].conj())
    if np.abs(turns).max() < 1e-6:
        raise InputError(f"{source}: every state has the same phase; add the phase measurements")
    found = "advance" if np.median(turns) > 0 else "delay"
    if keys.direction not in (None, found) and len(table.codes) > 2:
        raise InputError(
            f'phase_shifter.direction: the measured states say "{found}"; remove `direction`'
        )
    return Control("phase", channel_of, table, bits)


def build_attenuator(
    keys: AttenuatorKeys, layout: Layout, measured: MeasuredStates | None
) -> Control:
    channel_of = layout.channel_of(keys.per, "attenuator")
    headroom = float(from_db(keys.headroom_db))
    if measured is None:
        bits = keys.bits or CONTINUOUS_BITS
        table = states.ideal_attenuator(bits, keys.step_db or _CONTINUOUS_STEP_DB)
        return Control("attenuator", channel_of, table, bits, keys.bits is None, headroom)
    source = f"attenuator.states ({keys.states})"
    numbers = np.abs(measured.labels)
    unit = measured.label_unit
    if unit in ("deg", "volts") or (unit == "db" and not keys.step_db):
        numbers = _in_order(numbers)
    elif keys.step_db and (
        unit == "db" or (unit is None and not _are_codes(measured.labels, keys.bits))
    ):
        numbers = numbers / keys.step_db
        if not _are_codes(numbers, keys.bits):
            raise InputError(
                f"{source}: the states are neither codes nor multiples of `step_db`; rename them"
            )
    table, bits = _measured(measured, numbers, keys.bits, channel_of, source)
    loudness = np.abs(table.gains).mean(axis=(0, 1))
    if loudness[0] <= loudness[-1]:
        raise InputError(f"{source}: the first state must have the least loss; number them so")
    step_db = float(to_db(loudness[0] / loudness[-1])) / np.ptp(table.codes)
    if keys.step_db and unit is None and not 1 / _ODD_STEP < step_db / keys.step_db < _ODD_STEP:
        said = f"each code adds {step_db:.2g} dB, and `step_db` is {keys.step_db:g}"
        tell(source, [Doubt(f'{said}; if the states are named in dB, set `label_unit = "db"`')])
    return Control("attenuator", channel_of, table, bits, headroom=headroom)


def build_delay(keys: DelayKeys, layout: Layout, frequency_hz: float) -> Control:
    # Enough to steer to the horizon, and to turn the phase once round besides.
    longest = np.hypot(*np.ptp(layout.positions_m, axis=0)) / SPEED_OF_LIGHT + 2 / frequency_hz
    bits = keys.bits or CONTINUOUS_BITS
    table = states.ideal_delay(bits, keys.step_s or longest / (2**bits - 1))
    return Control("delay", layout.channel_of(keys.per, "delay"), table, bits, keys.bits is None)


def continuous_control(
    kind: Kind, channel_of: Ints, bench: Document, positions_m: Floats
) -> Control:
    """Makes a continuous control again from a bench's keys, since a run's JSON lacks its table."""
    layout, hertz = Layout(positions_m, channel_of), bench["frequency_hz"]
    # The channels are known already, so they are passed as if they were subarrays.
    keys = bench["phase_shifter" if kind == "phase" else kind] | {"per": "subarray"}
    if kind == "phase":
        return build_phase_shifter(PhaseShifterKeys(**keys), layout, None, hertz)
    if kind == "attenuator":
        return build_attenuator(AttenuatorKeys(**keys), layout, None)
    return build_delay(DelayKeys(**keys), layout, hertz)


def _in_order(labels: Floats) -> Floats:
    return np.searchsorted(np.unique(labels), labels).astype(float)


def _codes_of_degrees(degrees: Floats, bits: int | None) -> Floats:
    """Nominal shifts, which may be rounded to whole degrees, as the codes of the fewest bits."""
    for own in [bits] if bits else range(1, 9):
        step = 360 / 2**own
        codes = (degrees / step).round()
        is_near = np.abs(degrees - step * codes).max() < min(1, step / 3)
        if is_near and codes.max() < 2**own and len(np.unique(codes)) == len(codes):
            return np.asarray(codes)
    return _in_order(degrees)


def _are_codes(numbers: Floats, bits: int | None) -> bool:
    whole = np.allclose(numbers, numbers.round(), rtol=0, atol=1e-6)
    return bool(whole and numbers.min() >= 0 and numbers.max() < 2 ** (bits or CONTINUOUS_BITS))


def _measured(
    measured: MeasuredStates, numbers: Floats, bits: int | None, channel_of: Ints, source: str
) -> tuple[StateTable, int]:
    """Whole numbers are the codes. Other labels, such as volts, are counted off in order."""
    if len(np.unique(numbers)) < len(numbers):
        raise InputError(f"{source}: two states differ only in sign; number them by code")
    order = np.argsort(numbers)
    if _are_codes(numbers, None):
        codes = numbers[order].round().astype(int)
    else:
        codes = np.arange(len(numbers))
    needed = max(int(codes[-1]).bit_length(), 1)
    if needed > (bits or needed):
        raise InputError(
            f"{source}: code {codes[-1]} does not fit in {bits} bits; count the codes from 0, "
            "or correct `bits`"
        )
    rows, channels = measured.transmissions.shape[1], int(channel_of.max()) + 1
    if rows not in (1, channels):
        raise InputError(f"{source} has {rows} channels; give one table for all, or {channels}")
    labels = measured.labels[order]
    table = states.measured_table(
        codes,
        measured.transmissions[:, :, order],
        measured.frequencies_hz,
        source,
        settings=None if np.array_equal(labels, codes) else labels,
    )
    return table, bits or needed
