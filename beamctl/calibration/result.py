"""A calibration: what was learnt of a design, of one unit and of a range, and how well."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from beamctl.calibration.chips import Chips
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.elements.coupled import CoupledElements
from beamctl.model.findings import Finding
from beamctl.model.identity import BenchIdentity
from beamctl.model.interpolation import at_frequency
from beamctl.model.states import StateTable
from beamctl.model.units import Complexes, Document, Floats
from beamctl.range.geometry import RangeGeometry

# Fresh readings must be predicted this well, relative to their own level.
MAX_CHECK_ERROR_DB = -14.0
# A difference in one of these makes the gains wrong, whatever the bench is called.
_DECISIVE_PARTS = {"driver", "mode", "channel_map"}


@dataclass(frozen=True, eq=False)
class LearntUnit:
    """`gains` is [frequency, element], over and above the nominal feed and state tables.

    `uncertainty` is the RMS error left in each weight, as a share of it. `unseen_error` is the part
    of that which lies between elements that are phased together, and which one stop cannot show.
    """

    frequencies_hz: Floats
    gains: Complexes
    chips: Chips
    uncertainty: float | None = None
    dead_elements: tuple[int, ...] = ()
    unseen_error: float = 0.0

    def as_usual(self) -> "LearntUnit":
        """A unit of the same design, with no gains or departures of its own."""
        return LearntUnit(self.frequencies_hz, np.ones_like(self.gains), self.chips.as_usual())

    def chips_at(self, frequency_hz: float) -> Chips:
        return self.chips.at(self.frequencies_hz, frequency_hz)

    def with_its_chips(self, array: PhasedArray, name: str) -> PhasedArray:
        return self.chips.applied_to(array, self.frequencies_hz, name)

    def fits(self, array: PhasedArray) -> bool:
        count = len(self.frequencies_hz)
        return (
            self.gains.shape == (count, array.size)
            and self.chips.fit(array, count)
            and bool(np.all(np.diff(self.frequencies_hz) > 0))
            and set(self.dead_elements) < set(range(array.size))
        )


@dataclass(frozen=True)
class Coverage:
    """The directions, as [least, most], and the frequencies that were measured."""

    azimuth_deg: tuple[int, int]
    elevation_deg: tuple[int, int]
    is_one_cut: bool
    frequencies_hz: tuple[float, ...]
    polarizations: int
    cut_phi_deg: float = 0.0


@dataclass(frozen=True, eq=False)
class LearntDesign:
    """How the elements at `positions_m` radiate.

    `error` is what that leaves unexplained of a channel's field, as a share of it. `drives_at_zero`
    [frequency, element] are the feed and the tables at codes of zero, which format 2 did not keep.
    """

    elements: CoupledElements
    positions_m: Floats
    error: float
    coverage: Coverage | None = None
    drives_at_zero: Complexes | None = None

    def radiating(self, array: PhasedArray, name: str) -> PhasedArray:
        """The array with its elements as they were characterized."""
        elements, places = self.elements, self.positions_m
        if places.shape != array.positions_m.shape or not np.allclose(places, array.positions_m):
            raise InputError(f"{name} is of elements in other places; characterize this array")
        if isinstance(stated := array.element, CoupledElements) and stated.scattering is not None:
            matrices = [
                at_frequency(stated.scattering, stated.frequencies_hz, each)
                for each in elements.frequencies_hz
            ]
            elements = replace(elements, scattering=np.array(matrices))
        return replace(array, element=elements)


@dataclass(frozen=True, eq=False)
class LearntRange:
    """`found` is the range as the readings showed it, when the bench described it as `stated`."""

    found: RangeGeometry
    stated: RangeGeometry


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
    """When and how a calibration was made. `kept` says what it took from an earlier one."""

    created_at: str | None = None
    source: str | None = None
    deep: bool = False
    angle_deg: float | None = None
    distance_m: float | None = None
    instruments: Mapping[str, str | None] | None = None
    kept: str | None = None


@dataclass(frozen=True, eq=False)
class Calibration:
    """`identity` is the bench that was measured. `effects` has a sentence on each that was fitted,
    by its name. `other_keys` are whatever else its file holds.
    """

    unit: LearntUnit
    quality: FitQuality
    origin: Origin
    identity: BenchIdentity
    design: LearntDesign | None = None
    range: LearntRange | None = None
    findings: tuple[Finding, ...] = ()
    effects: Mapping[str, str] = field(default_factory=dict)
    other_keys: Document = field(default_factory=dict)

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
        if not (unit := self.unit).fits(array):
            raise damaged(name)
        feed = array.feed.copy()
        feed[list(unit.dead_elements)] = 0
        result = replace(
            self.radiating(unit.with_its_chips(array, name), name),
            feed=feed,
            channel_gains=StateTable(
                np.zeros(1, int), unit.gains[..., None], unit.frequencies_hz, source=name
            ),
            uncertainty=array.uncertainty if unit.uncertainty is None else unit.uncertainty,
        )
        result.check_frequency(array.frequency_hz)
        return result

    def radiating(self, array: PhasedArray, name: str) -> PhasedArray:
        """The array with its elements as they were characterized, if they were."""
        return self.design.radiating(array, name) if self.design else array

    def geometry_for(self, bench: RangeGeometry) -> RangeGeometry | None:
        """The range that was learnt, for as long as the bench's own description is unchanged."""
        if self.range and self.range.stated.to_dict() == bench.to_dict():
            return self.range.found
        return None

    def covers(self, frequencies_hz: Floats) -> bool:
        low, high = self.unit.frequencies_hz[[0, -1]]
        return bool(low <= frequencies_hz.min() and frequencies_hz.max() <= high)


def damaged(name: str) -> InputError:
    return InputError(f"{name} is damaged: its lists do not fit the bench; export it again")
