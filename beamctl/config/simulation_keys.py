"""[simulation]: the hidden errors of a simulated bench. All are off unless set."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from beamctl.config.range_keys import Offset
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Kind
from beamctl.model.spec import Index, Level, NonNegative, Number, Positive, Spec, expecting
from beamctl.range.mounts.base import Mount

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
# These count too, but only where they are set.
_FURTHER_FIXED_ERRORS = ("unit", "state_gain_rms_db", "state_phase_rms_deg")
_Rate = Annotated[Number, Field(ge=-1000, le=1000)]
_Share = Annotated[NonNegative, Field(le=1)]
_Turn = Annotated[Number, Field(ge=-360, le=360)]
_Lean = Annotated[Number, Field(ge=-45, le=45)]
_Tilt = Annotated[
    tuple[_Lean, _Lean, _Lean], expecting("[azimuth, elevation, roll], each within ±45 degrees")
]
# The controls that an error lies in. One of bits also needs them to have bits.
_NEEDS: dict[str, tuple[Kind, ...]] = {
    "bit_gain_rms_db": ("attenuator",),
    "bit_phase_rms_deg": ("phase",),
    "state_gain_rms_db": ("phase",),
    "state_phase_rms_deg": ("phase",),
    "attenuator_deg_per_db": ("attenuator",),
    "shifter_dispersion": ("phase",),
    "mismatch_db": ("phase", "attenuator"),
}
_TABLES = {"phase": "[phase_shifter]", "attenuator": "[attenuator]"}


def _passes_most(reflection_db: float) -> float:
    if reflection_db > -3:
        raise ValueError(
            "it is how far each chip's reflection lies below its signal; use -3 or less"
        )
    return reflection_db


class StuckBit(Spec):
    control: Kind = "phase"
    channel: Index
    bit: Index
    value: Literal[0, 1] = 0


class Echo(Spec):
    """A path that leaves the array this far from the probe's direction, and goes `extra_m` further.

    The angles are fixed in the room. Only on `az_over_el`, and with no `elevation_deg`, does the
    echo tip with the mount, so that such benches read as they always have.
    """

    level_db: Level
    azimuth_deg: Annotated[Number, Field(ge=-180, le=180)]
    elevation_deg: Annotated[Number, Field(ge=-90, le=90)] | None = None
    extra_m: Annotated[Positive, Field(le=1e4)]


class ArrayErrors(Spec):
    """The errors of the channels and the board, which a simulated bench and a study share."""

    bit_gain_rms_db: _Decibels = 0.0
    bit_phase_rms_deg: NonNegative = 0.0
    state_gain_rms_db: Annotated[NonNegative, Field(le=6)] = 0.0
    state_phase_rms_deg: Annotated[NonNegative, Field(le=45)] = 0.0
    attenuator_deg_per_db: Number = 0.0
    mismatch_db: Annotated[Level, AfterValidator(_passes_most)] | None = None
    # Beyond 6 dB, the amplifier's output would fall as its input rose.
    compression_db: Annotated[NonNegative, Field(le=6)] = 0.0
    compression_deg: _Turn = 0.0
    chip_spread: _Share = 0.25
    warming_db: Annotated[Number, Field(ge=-20, le=20)] = 0.0
    warming_deg: _Turn = 0.0
    warming_spread: _Share = 0.1
    delay_rms_s: Annotated[NonNegative, Field(le=1e-3)] = 0.0
    shifter_dispersion: Annotated[Number, Field(ge=-5, le=5)] = 0.0
    coupling_db: Level | None = None
    patch_q: Annotated[Positive, Field(le=1000)] | None = None
    edge_db: Level | None = None
    edge_margin_m: Annotated[Number, Field(ge=1e-5, le=1e3)] | None = None

    def without_effect(self, array: PhasedArray) -> list[str]:
        """A sentence for each key that is set, but can do nothing to this array."""
        found = []
        for key, kinds in _NEEDS.items():
            if getattr(self, key) == ArrayErrors.model_fields[key].default:
                continue
            for kind in kinds:
                if (control := array.controls.get(kind)) is None:
                    found.append(f"{key}: the bench has no {_TABLES[kind]}; add one, or remove it")
                elif control.continuous and key.startswith("bit_"):
                    found.append(
                        f"{key}: the {_TABLES[kind]} has no `bits`; add some, or remove it"
                    )
        if self.edge_margin_m is not None and self.edge_db is None:
            found.append("edge_margin_m: the edges do not radiate; add `edge_db`, or remove it")
        return found


class SimulationKeys(ArrayErrors):
    seed: Index = 0
    unit: Index = 0
    speed: Positive = 100.0
    turntable_deg_per_s: Positive = 6.0
    gain_rms_db: _Decibels = 0.0
    phase_rms_deg: NonNegative = 0.0
    dead_elements: tuple[Index, ...] = ()
    swapped_elements: tuple[tuple[Index, Index], ...] = ()
    stuck_bits: tuple[StuckBit, ...] = ()
    warming_time_s: Positive = 600.0
    drift_db_per_hour: _Rate = 0.0
    drift_deg_per_hour: Number = 0.0
    turntable_offset_deg: Number = 0.0
    tilt_deg: _Tilt = (0.0, 0.0, 0.0)
    play_deg: Annotated[NonNegative, Field(le=10)] = 0.0
    cable_flex_deg: _Turn = 0.0
    probe_distance_m: Positive | None = None
    offset_m: Offset | None = None
    echoes: Annotated[tuple[Echo, ...], Field(max_length=20)] = ()
    leakage_db: Level | None = None
    slant_deg: Annotated[Number, Field(ge=-180, le=180)] = 0.0
    ellipticity_deg: Annotated[Number, Field(ge=-45, le=45)] = 0.0
    element_gain_dbi: Annotated[Number, Field(ge=-30, le=60)] = 5.0
    noise_db: Annotated[Number, Field(ge=-300, le=60)] | None = None
    gain_slope_db_per_ghz: Annotated[Number, Field(ge=-20, le=20)] = 0.0

    @property
    def skips_wires(self) -> bool:
        """Whether the instruments are so fast that real ports would take most of a run's time."""
        return self.speed >= 1e6

    def fixed_errors(self) -> dict[str, float]:
        """The keys that make one simulated unit differ from another. Faults and noise do not."""
        further = [key for key in _FURTHER_FIXED_ERRORS if getattr(self, key)]
        return {key: getattr(self, key) for key in (*_FIXED_ERRORS, *further)}

    def doubts(self, array: PhasedArray, mount: Mount) -> list[str]:
        """Keys that will not do what they seem to."""
        found = self.without_effect(array)
        if self.play_deg and mount.is_planar:
            found.append("play_deg: it is of axes that turn, so a scanner's x and y have none")
        found += [
            f"echoes[{index}]: it tips with the mount; add `elevation_deg` to fix it in the room"
            for index, echo in enumerate(self.echoes)
            if echo.elevation_deg is None and mount.name == "az_over_el"
        ]
        return [f"simulation.{each}" for each in found]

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
