"""[simulation]: the hidden errors of a simulated bench. All are off unless set."""

from typing import Annotated, Literal

from pydantic import Field

from beamctl.config.range_keys import Offset
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Kind
from beamctl.model.spec import Index, Level, NonNegative, Number, Positive, Spec

_Decibels = Annotated[NonNegative, Field(le=60)]
# Stored calibrations are known by a digest of these, so the list cannot change.
_FIXED_ERRORS = (
    "seed",
    "gain_rms_db",
    "phase_rms_deg",
    "bit_gain_rms_db",
    "bit_phase_rms_deg",
    "delay_rms_s",
)
_Rate = Annotated[Number, Field(ge=-1000, le=1000)]


class StuckBit(Spec):
    control: Kind = "phase"
    channel: Index
    bit: Index
    value: Literal[0, 1] = 0


class Echo(Spec):
    """A path that leaves the array `azimuth_deg` aside of the probe, and goes `extra_m` further."""

    level_db: Level
    azimuth_deg: Annotated[Number, Field(ge=-180, le=180)]
    extra_m: Annotated[Positive, Field(le=1e4)]


class SimulationKeys(Spec):
    seed: Index = 0
    speed: Positive = 100.0
    turntable_deg_per_s: Positive = 6.0
    gain_rms_db: _Decibels = 0.0
    phase_rms_deg: NonNegative = 0.0
    bit_gain_rms_db: _Decibels = 0.0
    bit_phase_rms_deg: NonNegative = 0.0
    attenuator_deg_per_db: Number = 0.0
    coupling_db: Level | None = None
    dead_elements: tuple[Index, ...] = ()
    swapped_elements: tuple[tuple[Index, Index], ...] = ()
    stuck_bits: tuple[StuckBit, ...] = ()
    drift_db_per_hour: _Rate = 0.0
    drift_deg_per_hour: Number = 0.0
    turntable_offset_deg: Number = 0.0
    probe_distance_m: Positive | None = None
    offset_m: Offset | None = None
    echoes: Annotated[tuple[Echo, ...], Field(max_length=20)] = ()
    leakage_db: Level | None = None
    slant_deg: Annotated[Number, Field(ge=-180, le=180)] = 0.0
    ellipticity_deg: Annotated[Number, Field(ge=-45, le=45)] = 0.0
    element_gain_dbi: Annotated[Number, Field(ge=-30, le=60)] = 5.0
    noise_db: Annotated[Number, Field(ge=-300, le=60)] | None = None
    delay_rms_s: Annotated[NonNegative, Field(le=1e-3)] = 0.0
    gain_slope_db_per_ghz: Annotated[Number, Field(ge=-20, le=20)] = 0.0
    shifter_dispersion: Annotated[Number, Field(ge=-5, le=5)] = 0.0

    @property
    def skips_wires(self) -> bool:
        """Whether the instruments are so fast that real ports would take most of a run's time."""
        return self.speed >= 1e6

    def fixed_errors(self) -> dict[str, float]:
        """The keys that make one simulated unit differ from another. Faults and noise do not."""
        return {key: getattr(self, key) for key in _FIXED_ERRORS}

    def check_against(self, array: PhasedArray) -> None:
        named = {
            "dead_elements": self.dead_elements,
            "swapped_elements": sum(self.swapped_elements, ()),
        }
        for key, elements in named.items():
            if elements and max(elements) >= array.size:
                raise InputError(
                    f"simulation.{key}: there is no element {max(elements)}; "
                    f"they count from 0 to {array.size - 1}"
                )
        for index, stuck in enumerate(self.stuck_bits):
            control, key = array.controls.get(stuck.control), f"simulation.stuck_bits[{index}]"
            if control is None:
                raise InputError(f"{key}: the bench has no {stuck.control} control")
            if stuck.channel >= control.channels or stuck.bit >= control.bits:
                raise InputError(
                    f"{key}: use a channel from 0 to {control.channels - 1} and a bit from 0 to "
                    f"{control.bits - 1}"
                )
