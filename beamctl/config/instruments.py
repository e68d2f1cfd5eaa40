"""[beamformer], [receiver] and [positioner] → drivers and their settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Generic, TypeVar

from pydantic import Field, ValidationError

from beamctl.config.mounts import FixedProbe, Mounting, fixed_mounting, split_positioner
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.spec import (
    Count,
    NonNegative,
    Spec,
    describe_errors,
    in_base_units,
    suggest,
)
from beamctl.model.units import Document
from beamctl.range.mounts import AZIMUTH, Axis, Mount
from beamctl_drivers import (
    Bank,
    BeamformerSettings,
    Context,
    Driver,
    Link,
    PositionerSettings,
    ReceiverSettings,
)
from beamctl_drivers.clock import REAL_CLOCK, Clock
from beamctl_drivers.links.tcp import TcpLink
from beamctl_drivers.registry import driver_names, find_driver
from beamctl_drivers.settings import LinkSettings

ROLES = ("beamformer", "receiver", "positioner")
_USUAL_DRIVERS = {"beamformer": "shift_register", "receiver": "scpi_vna", "positioner": "rotctld"}
_ADDRESS_KEYS = {"port", "resource", "address", "visa_library", "baud", "gpio_chip"}
_LIMIT_KEYS = {"max_power_dbm", "min_deg", "max_deg"}
_TRANSPORT_KEYS = {
    *("bridge", "spi_hz", "read_back", "reset", "reply", "identify", "identity", "safe"),
    *("terminator", "reply_terminator"),
}
_SECOND_LINK = " to the beamformer"
_S = TypeVar("_S", bound=LinkSettings)


class RecoveryKeys(Spec):
    attempts: Annotated[Count, Field(le=100)] = 5
    pause_s: Annotated[NonNegative, Field(le=600)] = 0.5


@dataclass(frozen=True)
class Choice(Generic[_S]):
    driver: Driver
    settings: _S


@dataclass(frozen=True)
class Instruments:
    """A bench's drivers by role, and its axes.

    `places` gives, for each control, the hardware channel that each of its channels is on.
    """

    chosen: Mapping[str, Choice[Any]]
    axes: Mapping[Axis, Mounting]
    banks: Mapping[str, Bank]
    places: Mapping[str, Sequence[int]]
    mount: Mount
    fixed_probe: FixedProbe | None
    has_phase: bool

    @property
    def cut_phi_deg(self) -> float:
        return float((self.fixed_probe or self.chosen["positioner"].settings).cut_phi_deg)

    def context(
        self, role: str, clock: Clock = REAL_CLOCK, links: Mapping[str, Link] | None = None
    ) -> Context:
        """What one instrument's driver is told of the bench."""
        own = tuple(each.axis for each in self.axes.values() if each.role == role)
        return Context(self.banks, clock, own, (links or {}).get(f"{role}{_SECOND_LINK}"))

    def wires(self) -> dict[str, str]:
        """Each link's name, and the role of the instrument at its far end."""
        sharing = (role for role, each in self.chosen.items() if each.driver.shares_beamformer)
        wires = {role: role for role in self.chosen}
        if "beamformer" in wires and self.chosen["beamformer"].driver.wire == "tcp":
            wires |= {f"{role}{_SECOND_LINK}": "beamformer" for role in sharing}
        return wires

    def doubts(self) -> list[str]:
        return [
            f"{role}: {doubt}"
            for role, each in self.chosen.items()
            for doubt in each.settings.doubts(self.context(role))
        ]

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
        lasting = {
            role: _without(each.model_dump(mode="json"), _ADDRESS_KEYS | _LIMIT_KEYS)
            for role, each in ({"positioner": self.fixed_probe} | settings).items()
            if each
        }
        if len(self.axes) > 1:
            axes = {
                str(name): [own.zero, own.reverse, own.axis.letter]
                for name, own in self.axes.items()
            }
            lasting["mount"] = {"mount": self.mount.name, **axes}
        return lasting


def _without(keys: Document, unwanted: set[str]) -> Document:
    """Also leaves out waits, whose keys end in `_s`."""
    return {key: each for key, each in keys.items() if key not in unwanted and key[-2:] != "_s"}


def with_stand_ins(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Adds the usual instruments where a simulated bench needs them and the file names none."""
    lacking = ("beamformer",) if "beamformer" in tables or "receiver" in tables else ROLES
    return {role: {} for role in lacking} | dict(tables)


def names_hardware(tables: Mapping[str, Any]) -> bool:
    """Whether the bench is real. A [positioner] with no address only says how it is mounted."""
    table = tables.get("positioner", {})
    own = [table, *(each for each in table.values() if isinstance(each, Mapping))]
    placed = any({"port", "resource", "address"} & set(each) for each in own)
    return "beamformer" in tables or "receiver" in tables or placed


def build_instruments(
    tables: Mapping[str, Any], array: PhasedArray, steps: Mapping[str, float | None]
) -> Instruments:
    """Checks the instrument tables that a file has, and finds their drivers."""
    if not names_hardware(tables):
        tables = with_stand_ins(tables)
    beamformer = _choice("beamformer", tables, BeamformerSettings)
    chosen: dict[str, Choice[Any] | None] = {
        "beamformer": beamformer,
        "receiver": _choice("receiver", tables, ReceiverSettings),
    }
    table = tables.get("positioner", {"driver": "none"})
    fixed = _validated(FixedProbe, table, "positioner") if table.get("driver") == "none" else None
    mount: Mount = AZIMUTH
    if fixed:
        axes: dict[Axis, Mounting] = {"azimuth": fixed_mounting(fixed)}
    else:
        split = split_positioner(table)
        movers = {
            role: _choice(role, split.instruments, PositionerSettings) for role in split.instruments
        }
        settings = {role: each.settings for role, each in movers.items() if each}
        chosen, axes, mount = chosen | movers, split.mountings(settings), split.mount
    banks, places = _banks(array, steps, beamformer.settings if beamformer else None)
    present = {role: each for role, each in chosen.items() if each}
    return _tried(Instruments(present, axes, banks, places, mount, fixed, True))


def _tried(instruments: Instruments) -> Instruments:
    """Builds each driver once, so that it can refuse its settings."""
    for role, choice in instruments.chosen.items():
        # Building does no I/O, so these links are never opened.
        links = dict.fromkeys(instruments.wires(), TcpLink("unused", 1))
        context = instruments.context(role, links=links)
        if len(context.axes) > choice.driver.most_axes:
            raise InputError(
                f"{role}: `{choice.settings.driver}` cannot move {len(context.axes)} axes; give "
                f"[positioner.{context.axes[-1].name}] a `driver` of its own"
            )
        try:
            device: Any = choice.driver.build(choice.settings, links[role], context)
        except ValueError as error:
            raise InputError(f"{role}: {error}") from None
        if role == "receiver":
            instruments = replace(instruments, has_phase=device.has_phase)
            if "probe" in instruments.axes and len(getattr(device, "channel_names", ())) > 1:
                raise InputError(
                    "positioner.probe: the receiver's `channels` give both polarisations already; "
                    "remove one or the other"
                )
    return instruments


def _choice(role: str, tables: Mapping[str, Any], kind: type[_S]) -> Choice[_S] | None:
    if role not in tables:
        return None
    job = role.partition(".")[0]
    keys = {"driver": _USUAL_DRIVERS[job]} | tables[role]
    try:
        driver = find_driver(str(keys["driver"]), job)
    except ValueError as error:
        raise InputError(f"{role}.driver: {error}") from None
    if driver is None:
        raise InputError(
            f"{role}.driver: unknown driver `{keys['driver']}`; "
            f"{suggest(keys['driver'], driver_names())}"
        )
    if not issubclass(driver.settings, kind):
        raise InputError(f"{role}.driver: `{keys['driver']}` is not a {job}; see docs/devices.md")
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
