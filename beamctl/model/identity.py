"""The one answer to "is this the same bench?", for calibrations, codebooks, plans and runs."""

from dataclasses import asdict, dataclass

from beamctl.model.units import Document

_WORDS = {
    "array": "array, frequency or state table",
    "name": "name",
    "serial_number": "serial number",
    "simulated": "being simulated",
    "hidden_errors": "simulated errors",
    "driver": "driver",
    "mode": "mode",
    "channel_map": "channel map",
    "driver_settings": "driver's settings",
    "embedded_patterns": "embedded element patterns",
    "element": "element pattern",
    "version_1_digest": "channel map, or being simulated",
}
_SHOWN = ("name", "serial_number", "driver", "mode")


@dataclass(frozen=True)
class Mismatch:
    """The parts in which two benches differ, as field names of BenchIdentity and in words."""

    parts: frozenset[str]
    description: str

    @property
    def is_another_unit(self) -> bool:
        """Whether what was measured on one says nothing of the other.

        A pattern that all the elements share is only our description of them, so it does not count.
        """
        return bool(self.parts - {"element"})


@dataclass(frozen=True)
class BenchIdentity:
    """What tells one unit from another. Addresses are left out, since ports get renumbered.

    A part that is None was not recorded, and so matches anything. Long parts are digests.
    """

    array: str
    name: str | None = None
    serial_number: str | None = None
    simulated: bool | None = None
    hidden_errors: str | None = None
    driver: str | None = None
    mode: str | None = None
    channel_map: str | None = None
    driver_settings: str | None = None
    embedded_patterns: str | None = None
    element: str | None = None
    # All that a format 1 store kept of a calibration's wiring and simulated errors.
    version_1_digest: str | None = None

    @property
    def is_from_version_1(self) -> bool:
        return self.element is None

    def mismatch(self, bench: "BenchIdentity") -> Mismatch:
        """How this record's bench differs from the present `bench`."""
        found: dict[str, str] = {}
        for part, words in _WORDS.items():
            then, now = getattr(self, part), getattr(bench, part)
            if part == "version_1_digest" and (found or not self.is_from_version_1):
                continue
            if None not in (then, now) and then != now:
                values = f" ({then or 'none'}, not {now or 'none'})" if part in _SHOWN else ""
                found[part] = words + values
        return Mismatch(frozenset(found), "it differs in " + "; ".join(found.values()))

    def to_dict(self) -> Document:
        return {part: value for part, value in asdict(self).items() if value is not None}
