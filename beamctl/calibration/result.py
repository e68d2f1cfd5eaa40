"""A calibration: what was measured of each channel, how well, and on which bench."""

import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control, Kind
from beamctl.model.elements.coupled import CoupledElements, at_frequency
from beamctl.model.elements.element import element_from_dict
from beamctl.model.identity import BenchIdentity
from beamctl.model.pattern import Pattern
from beamctl.model.spec import Flag, Hertz, Index, NonNegative, Number, parse
from beamctl.model.states import StateTable
from beamctl.model.units import Complexes, Document, Floats, Ints, from_pairs, to_pairs
from beamctl.range.geometry import RangeGeometry

# A calibration of gains alone is still written as version 1, which every release reads.
FORMAT_VERSION = 2
SUMMARY_KEYS = (
    *("created_at", "bench", "simulated", "source", "deep", "trusted", "readings"),
    *("gain_error_db", "phase_error_deg", "check_error_db", "coverage", "floor_db"),
)
# A difference in one of these makes the gains wrong, whatever the bench is called.
_DECISIVE_PARTS = {"driver", "mode", "channel_map"}


@dataclass(frozen=True, eq=False)
class ChannelGains:
    """`gains` is [frequency, element], over and above the nominal feed and state tables.

    `bit_errors` holds, as [frequency, channel, bit], the logarithm of the further gain that each
    bit brings when it is set. `uncertainty` is the RMS error left in each weight, as a share of it.
    """

    frequencies_hz: Floats
    gains: Complexes
    bit_errors: Mapping[Kind, Complexes]
    uncertainty: float | None = None
    dead_elements: tuple[int, ...] = ()


@dataclass(frozen=True)
class FitQuality:
    """How far gains can be trusted. Gains that were read from files and not fitted have no errors.

    `check_error_db` is how well readings that were held back are predicted.
    """

    trusted: bool = True
    identifiable: bool = True
    readings: int | None = None
    residual_rms_db: float | None = None
    check_error_db: float | None = None
    gain_error_db: float | None = None
    phase_error_deg: float | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Origin:
    """When and how a calibration was made."""

    created_at: str | None = None
    source: str | None = None
    deep: bool = False
    angle_deg: float | None = None
    distance_m: float | None = None
    instruments: Mapping[str, str | None] | None = None


@dataclass(frozen=True, eq=False)
class Radiation:
    """What a characterization adds to the gains: how the elements at `positions_m` radiate.

    `found` is the range as the readings showed it, when the bench described it as `stated`.
    """

    elements: CoupledElements
    positions_m: Floats
    found: RangeGeometry | None = None
    stated: RangeGeometry | None = None

    def geometry_for(self, bench: RangeGeometry) -> RangeGeometry:
        """What was found holds for as long as the bench's own description is unchanged."""
        if self.found and self.stated and self.stated.to_dict() == bench.to_dict():
            return self.found
        return bench

    def to_dict(self) -> Document:
        return {
            "elements": self.elements.to_dict(),
            "positions_m": self.positions_m.tolist(),
            "found": self.found and self.found.to_dict(),
            "stated": self.stated and self.stated.to_dict(),
        }

    @classmethod
    def from_dict(cls, stored: Document) -> "Radiation":
        elements, positions = (
            element_from_dict(stored["elements"]),
            np.array(stored["positions_m"], float),
        )
        if not isinstance(elements, CoupledElements) or positions.shape != (
            elements.coupling.shape[1],
            2,
        ):
            raise ValueError("no coupled elements")
        ones = np.ones(len(positions), complex)
        Pattern(positions, ones, elements, elements.frequencies_hz[0]).field(0.0)
        found, stated = (
            stored[key] and RangeGeometry.from_dict(stored[key]) for key in ("found", "stated")
        )
        return cls(elements, positions, found, stated)


@dataclass(frozen=True, eq=False)
class Calibration:
    """`identity` is the bench that was measured. `other_keys` are whatever else its file held."""

    channels: ChannelGains
    quality: FitQuality
    origin: Origin
    identity: BenchIdentity
    other_keys: Document = field(default_factory=dict)
    radiation: Radiation | None = None

    def warned(self, *warnings: str) -> "Calibration":
        every = tuple(dict.fromkeys((*self.quality.warnings, *warnings)))
        return replace(self, quality=replace(self.quality, warnings=every))

    def doubts_about(self, bench: BenchIdentity, name: str) -> list[str]:
        """Refuses a bench that this cannot be of, and warns if it may not be.

        A file may follow a bench that was renamed, so a name alone is only warned of.
        """
        mismatch = self.identity.mismatch(bench)
        if "array" in mismatch.parts:
            raise InputError(
                f"{name} is of another array, frequency or state table; calibrate this bench"
            )
        both_numbered = self.identity.serial_number and bench.serial_number
        if mismatch.parts & (_DECISIVE_PARTS | ({"serial_number"} if both_numbered else set())):
            raise InputError(
                f"{name} is of another bench ({mismatch.description}); calibrate this one"
            )
        if not mismatch.is_another_unit:
            return []
        return [
            f"{name} may be of another bench ({mismatch.description}); if so, calibrate this one"
        ]

    def applied_to(self, array: PhasedArray, name: str) -> PhasedArray:
        """The array as it is known with this calibration. `name` is what errors call it."""
        if not self.quality.trusted:
            raise InputError(f"{name} failed its own checks, so it cannot be used; calibrate again")
        own, frequencies = self.channels, self.channels.frequencies_hz
        if not _fits(own, array):
            raise _damaged(name)
        controls = dict(array.controls)
        for kind, errors in own.bit_errors.items():
            controls[kind] = _with_bit_errors(controls[kind], errors, frequencies, name)
        feed = array.feed.copy()
        feed[list(own.dead_elements)] = 0
        result = replace(
            array,
            feed=feed,
            controls=controls,
            channel_gains=StateTable(
                np.zeros(1, int), own.gains[..., None], frequencies, source=name
            ),
            uncertainty=array.uncertainty if own.uncertainty is None else own.uncertainty,
        )
        result = self.radiating(result, name)
        result.check_frequency(array.frequency_hz)
        return result

    def radiating(self, array: PhasedArray, name: str) -> PhasedArray:
        """The array with its elements as they were characterized, if they were."""
        if self.radiation is None:
            return array
        elements, places = self.radiation.elements, self.radiation.positions_m
        if places.shape != array.positions_m.shape or not np.allclose(places, array.positions_m):
            raise InputError(f"{name} is of elements in other places; characterize this array")
        if isinstance(stated := array.element, CoupledElements) and stated.scattering is not None:
            matrices = [
                at_frequency(stated.scattering, stated.frequencies_hz, each)
                for each in elements.frequencies_hz
            ]
            elements = replace(elements, scattering=np.array(matrices))
        return replace(array, element=elements)

    def to_dict(self, design_hz: float) -> Document:
        """The calibration file. Its `channels` are the gains nearest the frequency `design_hz`."""
        own = self.channels
        return (
            self.other_keys
            | {
                "format_version": FORMAT_VERSION if self.radiation else 1,
                "bench": self.identity.name,
                "simulated": self.identity.simulated,
                **asdict(self.origin),
                **asdict(self.quality),
                "warnings": list(self.quality.warnings),
                "identity": self.identity.to_dict(),
                "array_fingerprint": self.identity.array,
                "channels": to_pairs(own.gains[np.abs(own.frequencies_hz - design_hz).argmin()]),
                "frequencies_hz": own.frequencies_hz.tolist(),
                "gains": to_pairs(own.gains),
                "bit_errors": {kind: to_pairs(each) for kind, each in own.bit_errors.items()},
                "uncertainty": own.uncertainty,
                "dead_elements": list(own.dead_elements),
            }
            | ({"radiation": self.radiation.to_dict()} if self.radiation else {})
        )

    @classmethod
    def from_dict(cls, document: Mapping[str, Any], name: str) -> "Calibration":
        keys = parse(_Essentials, document, name)
        try:
            channels = ChannelGains(
                np.array(keys.frequencies_hz),
                from_pairs(keys.gains),
                {kind: from_pairs(each) for kind, each in keys.bit_errors.items()},
                keys.uncertainty,
                tuple(keys.dead_elements),
            )
            radiation = Radiation.from_dict(keys.radiation) if keys.radiation else None
        except (ValueError, TypeError, LookupError, zlib.error, InputError):
            raise _damaged(name) from None
        identity = keys.identity or BenchIdentity(
            keys.array_fingerprint, str(document.get("bench") or "") or None
        )
        simulated = True if document.get("simulated") else identity.simulated
        quality, origin = (
            {each.name: document[each.name] for each in fields(kind) if each.name in document}
            for kind in (FitQuality, Origin)
        )
        return cls(
            channels,
            replace(FitQuality(**quality), warnings=tuple(keys.warnings or ())),
            Origin(**origin),
            replace(identity, array=keys.array_fingerprint, simulated=simulated),
            {key: value for key, value in document.items() if key not in _Essentials.model_fields},
            radiation,
        )


_Part = Annotated[Number, Field(ge=-1e6, le=1e6)]
_Logarithm = Annotated[Number, Field(ge=-20, le=20)]


class _Essentials(BaseModel):
    """The keys of a calibration file that beamctl acts on. The rest only describe."""

    array_fingerprint: str
    identity: BenchIdentity | None = None
    trusted: Flag
    warnings: list[str] | None = None
    frequencies_hz: Annotated[list[Hertz], Field(min_length=1)]
    gains: list[list[tuple[_Part, _Part]]]
    bit_errors: dict[Kind, list[list[list[tuple[_Logarithm, _Logarithm]]]]]
    uncertainty: NonNegative | None
    dead_elements: list[Index]
    radiation: Document | None = None


def bits_of(codes: Ints, bits: int) -> Ints:
    """Each code's bits along a new last axis, smallest first."""
    return np.asarray(codes[..., None] >> np.arange(bits) & 1)


def _damaged(name: str) -> InputError:
    return InputError(f"{name} is damaged: its lists do not fit the bench; export it again")


def _fits(channels: ChannelGains, array: PhasedArray) -> bool:
    count = len(channels.frequencies_hz)
    shapes: dict[Kind, tuple[int, ...]] = {
        kind: (count, each.channels, each.bits)
        for kind, each in array.controls.items()
        if kind != "delay"
    }
    return (
        channels.gains.shape == (count, array.size)
        and all(each.shape == shapes.get(kind) for kind, each in channels.bit_errors.items())
        and bool(np.all(np.diff(channels.frequencies_hz) > 0))
        and set(channels.dead_elements) < set(range(array.size))
    )


def _with_bit_errors(
    control: Control, errors: Complexes, frequencies_hz: Floats, name: str
) -> Control:
    table = control.table
    nominal = np.array([table.at(each) for each in frequencies_hz])
    gains = nominal * np.exp(errors @ bits_of(table.codes, control.bits).T)
    return replace(
        control, table=replace(table, gains=gains, frequencies_hz=frequencies_hz, source=name)
    )
