"""[beamformer], [receiver] and [positioner] → drivers and their settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from pydantic import Field, ValidationError

from beamctl.errors import InputError
from beamctl.measurement.runs import Axis
from beamctl.model.array import PhasedArray
from beamctl.model.spec import (
    Count,
    NonNegative,
    Number,
    Spec,
    describe_errors,
    in_base_units,
    suggest,
)
from beamctl.model.units import Document
from beamctl_drivers import (
    Bank,
    BeamformerSettings,
    Context,
    Driver,
    PositionerSettings,
    ReceiverSettings,
)
from beamctl_drivers.links.tcp import TcpLink
from beamctl_drivers.registry import driver_names, find_driver
from beamctl_drivers.settings import LinkSettings

ROLES = ("beamformer", "receiver", "positioner")
_USUAL_DRIVERS = {"beamformer": "shift_register", "receiver": "scpi_vna", "positioner": "rotctld"}
_ADDRESS_KEYS = {"port", "resource", "address", "visa_library", "baud"}
_LIMIT_KEYS = {"max_power_dbm", "min_deg", "max_deg"}
_TRANSPORT_KEYS = {
    *("bridge", "spi_hz", "read_back", "reply", "identify", "identity", "safe"),
    *("terminator", "reply_terminator"),
}
_S = TypeVar("_S", bound=LinkSettings)


class RecoveryKeys(Spec):
    attempts: Annotated[Count, Field(le=100)] = 5
    pause_s: Annotated[NonNegative, Field(le=600)] = 0.5


class FixedProbe(Spec):
    driver: str = "none"
    probe_deg: Annotated[Number, Field(ge=-90, le=90)] = 0.0
    cut_phi_deg: Annotated[Number, Field(ge=-360, le=360)] = 0.0


@dataclass(frozen=True)
class Choice(Generic[_S]):
    driver: Driver
    settings: _S


@dataclass(frozen=True)
class Mounting:
    """How one axis is moved: by the instrument with this `role`, or not at all."""

    role: str | None
    settings: PositionerSettings | FixedProbe


@dataclass(frozen=True)
class Instruments:
    """A bench's drivers by role, and its axes.

    `places` gives, for each control, the hardware channel that each of its channels is on.
    """

    chosen: Mapping[str, Choice[Any]]
    axes: Mapping[Axis, Mounting]
    banks: Mapping[str, Bank]
    places: Mapping[str, Sequence[int]]

    @property
    def mount(self) -> PositionerSettings | FixedProbe:
        return self.axes["azimuth"].settings

    def wiring(self) -> Document:
        """The beamformer's settings that decide what a code does, and not how it gets there.

        Defaults are left out, so that a setting added in a later release changes nothing.
        """
        settings = self.chosen["beamformer"].settings
        keys = settings.model_dump(mode="json", exclude_defaults=True)
        if hasattr(settings, "mode"):
            keys["mode"] = settings.mode
        return _without(keys, _ADDRESS_KEYS | _TRANSPORT_KEYS | {"channel_map", "channels"})

    def lasting_settings(self) -> dict[str, Document]:
        """Each instrument's settings, less the addresses, waits and limits that may be mended."""
        settings = {role: each.settings for role, each in self.chosen.items()}
        return {
            role: _without(each.model_dump(mode="json"), _ADDRESS_KEYS | _LIMIT_KEYS)
            for role, each in (settings | {"positioner": self.mount}).items()
        }


def _without(keys: Document, unwanted: set[str]) -> Document:
    """Also leaves out waits, whose keys end in `_s`."""
    return {key: each for key, each in keys.items() if key not in unwanted and key[-2:] != "_s"}


def with_stand_ins(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Adds the usual instruments where a simulated bench needs them and the file names none."""
    lacking = ("beamformer",) if "beamformer" in tables or "receiver" in tables else ROLES
    return {role: {} for role in lacking} | dict(tables)


def names_hardware(tables: Mapping[str, Any]) -> bool:
    """Whether the bench is real. A [positioner] with no address only says how it is mounted."""
    placed = {"port", "resource", "address"} & set(tables.get("positioner", ()))
    return "beamformer" in tables or "receiver" in tables or bool(placed)


def build_instruments(
    tables: Mapping[str, Any], array: PhasedArray, steps: Mapping[str, float | None]
) -> Instruments:
    """Checks the instrument tables that a file has, and finds their drivers."""
    if not names_hardware(tables):
        tables = with_stand_ins(tables)
    beamformer = _choice("beamformer", tables, BeamformerSettings)
    mounting = tables.get("positioner", {"driver": "none"})
    positioner = (
        None
        if mounting.get("driver") == "none"
        else _choice("positioner", tables, PositionerSettings)
    )
    mount = positioner.settings if positioner else _validated(FixedProbe, mounting, "positioner")
    banks, places = _banks(array, steps, beamformer.settings if beamformer else None)
    choices = (beamformer, _choice("receiver", tables, ReceiverSettings), positioner)
    chosen = {role: each for role, each in zip(ROLES, choices, strict=True) if each}
    axis = Mounting("positioner" if positioner else None, mount)
    instruments = Instruments(chosen, {"azimuth": axis}, banks, places)
    for role, choice in instruments.chosen.items():
        try:
            # Building does no I/O, so this link is never opened.
            choice.driver.build(choice.settings, TcpLink("unused", 1), Context(banks))
        except ValueError as error:
            raise InputError(f"{role}: {error}") from None
    return instruments


def _choice(role: str, tables: Mapping[str, Any], kind: type[_S]) -> Choice[_S] | None:
    if role not in tables:
        return None
    keys = {"driver": _USUAL_DRIVERS[role]} | tables[role]
    try:
        driver = find_driver(str(keys["driver"]))
    except ValueError as error:
        raise InputError(f"{role}.driver: {error}") from None
    if driver is None:
        raise InputError(
            f"{role}.driver: unknown driver `{keys['driver']}`; "
            f"{suggest(keys['driver'], driver_names())}"
        )
    if not issubclass(driver.settings, kind):
        raise InputError(f"{role}.driver: `{keys['driver']}` is not a {role}; see docs/devices.md")
    return Choice(driver, _validated(driver.settings, keys, role))


def _validated(model: Any, keys: Mapping[str, Any], role: str) -> Any:
    try:
        return model.model_validate(in_base_units(keys, model.model_fields))
    except ValidationError as error:
        problems = [each | {"loc": (role, *each["loc"])} for each in error.errors()]
        raise InputError(describe_errors(problems, "")) from None
    except ValueError as error:
        raise InputError(f"{role}: {error}") from None


def _banks(
    array: PhasedArray, steps: Mapping[str, float | None], settings: BeamformerSettings | None
) -> tuple[dict[str, Bank], dict[str, Sequence[int]]]:
    mapped, wired = (settings.channel_map, settings.channels) if settings else (None, None)
    counts = [control.channels for control in array.controls.values()]
    if mapped is not None and (
        len(mapped) not in counts
        or len(set(mapped)) < len(mapped)
        or max(mapped) >= (wired or len(mapped))
    ):
        raise InputError(
            f"beamformer.channel_map: give each of the {max(counts, default=0)} channels its own "
            "place; places count from 0, and `channels` says how many the hardware has"
        )
    if wired is not None and mapped is None:
        raise InputError("beamformer.channels: add a `channel_map` to say which of them are used")
    banks: dict[str, Bank] = {}
    places: dict[str, Sequence[int]] = {}
    for kind, control in array.controls.items():
        own = mapped if mapped is not None and len(mapped) == control.channels else None
        places[kind] = own or range(control.channels)
        safe = int(control.table.codes[-1 if kind == "attenuator" else 0])
        count = wired if own and wired else control.channels
        banks[kind] = Bank(count, control.bits, steps.get(kind), safe)
    return banks, places
