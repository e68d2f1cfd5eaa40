"""Bench files."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, TypeAlias

from pydantic import Field

from beamctl.config import controls
from beamctl.config.array_keys import (
    ArrayKeys,
    AttenuatorKeys,
    DelayKeys,
    PhaseShifterKeys,
    UncertaintyKeys,
)
from beamctl.config.documents import Keys, Source, read_keys
from beamctl.config.instruments import (
    ROLES,
    Instruments,
    RecoveryKeys,
    build_instruments,
    names_hardware,
    with_stand_ins,
)
from beamctl.config.layout import build_coupling, build_element, build_feed, build_layout
from beamctl.config.range_keys import RangeKeys, build_geometry
from beamctl.config.simulation_keys import SimulationKeys
from beamctl.config.slips import likely_slips
from beamctl.errors import InputError
from beamctl.formats.accounts import listening
from beamctl.formats.isolation import read_apart
from beamctl.formats.state_files import MeasuredStates, read_states
from beamctl.formats.text import read_bytes
from beamctl.measurement.comparison import Limits
from beamctl.model.array import PhasedArray
from beamctl.model.elements.element import is_embedded
from beamctl.model.elements.keys import ElementKeys
from beamctl.model.identity import BenchIdentity
from beamctl.model.spec import Hertz, Index, Name, Spec, expecting, parse
from beamctl.model.units import Document, from_db
from beamctl.range.gating import GateKeys
from beamctl.range.geometry import RangeGeometry
from beamctl_drivers.beamformers.adar1000_keys import ChipKeys


class BenchKeys(Spec):
    name: Name | None = None
    serial_number: Annotated[Name | Index, expecting("one line of text")] | None = None
    frequency_hz: Hertz
    frequencies_hz: Annotated[tuple[Hertz, ...], Field(max_length=2000)] = ()
    array: ArrayKeys
    element: ElementKeys = ElementKeys()
    phase_shifter: PhaseShifterKeys | None = None
    attenuator: AttenuatorKeys | None = None
    delay: DelayKeys | None = None
    uncertainty: UncertaintyKeys | None = None
    beamformer: Document | None = None
    receiver: Document | None = None
    positioner: Document | None = None
    range: RangeKeys | None = None
    recovery: RecoveryKeys = RecoveryKeys()
    simulation: SimulationKeys = SimulationKeys()
    limits: Limits = Limits()

    @property
    def instrument_tables(self) -> dict[str, Document]:
        return {role: getattr(self, role) for role in self.given(*ROLES)}


@dataclass(frozen=True, eq=False)
class LoadedBench:
    """A bench file as beamctl itself works with it. `source` is what errors call the file."""

    name: str
    simulated: bool
    source: str
    keys: BenchKeys
    array: PhasedArray
    instruments: Instruments
    geometry: RangeGeometry
    file_digests: dict[str, str]
    element_digest: str
    # The bench file's own, if it came from one.
    source_digests: dict[str, str]
    # Doubts about how the files that it names were read.
    file_warnings: tuple[str, ...] = ()

    @cached_property
    def warnings(self) -> list[str]:
        doubts = likely_slips(self.keys.array, self.array) + self.instruments.doubts()
        if self.simulated:
            doubts += self.keys.simulation.doubts(self.array, self.instruments.mount)
        return [f"{self.source}: {each}" for each in doubts] + list(self.file_warnings)

    @cached_property
    def identity(self) -> BenchIdentity:
        hidden = self.keys.simulation.fixed_errors() if self.simulated else None
        places = {kind: list(each) for kind, each in self.instruments.places.items()}
        # A better choice among a chip's gain registers must not orphan its calibrations.
        fingerprint = _with_the_chips_own_steps(
            self.keys, self.array, self.instruments, True
        ).fingerprint
        identity = BenchIdentity(
            fingerprint,
            self.name,
            "" if self.keys.serial_number is None else str(self.keys.serial_number),
            self.simulated,
            hidden_errors=None if hidden is None else _digest(hidden),
            embedded_patterns=self.element_digest if is_embedded(self.array.element) else "",
            element=self.element_digest,
            version_1_digest=_digest([fingerprint, places, hidden]),
        )
        if self.keys.beamformer is None:
            return identity
        wiring = self.instruments.wiring()
        return replace(
            identity,
            driver=wiring.pop("driver"),
            mode=str(wiring.pop("mode", "")),
            channel_map=_digest(places),
            driver_settings=_digest(wiring),
        )

    @property
    def described_identity(self) -> BenchIdentity:
        """The identity with no daemon, when a file without instruments may be of a real array."""
        simulated = None if self.simulated else False
        return replace(self.identity, simulated=simulated, hidden_errors=None)

    @property
    def frequency_hz(self) -> float:
        return self.array.frequency_hz

    @property
    def frequencies_hz(self) -> list[float]:
        return sorted({self.frequency_hz, *self.keys.frequencies_hz})

    @property
    def gate(self) -> GateKeys | None:
        return self.keys.range.gate if self.keys.range else None

    def lasting_settings(self) -> dict[str, Document]:
        """What must not change between two readings that are to be compared, by table."""
        own = {"range": self.keys.range.model_dump(mode="json")} if self.keys.range else {}
        return self.instruments.lasting_settings() | own

    def to_dict(self) -> Document:
        return self.keys.model_dump(mode="json", exclude_none=True)


@dataclass(frozen=True, eq=False)
class Bench:
    """A bench file, with the files that it names already read. Make one with `load_bench`."""

    name: str
    simulated: bool
    _loaded: LoadedBench = field(repr=False)

    @property
    def frequency_hz(self) -> float:
        return self._loaded.frequency_hz

    @property
    def frequencies_hz(self) -> list[float]:
        """The frequencies that it measures and calibrates at, its design frequency among them."""
        return self._loaded.frequencies_hz

    def to_dict(self) -> Document:
        """The bench's keys, with defaults filled in."""
        return self._loaded.to_dict()


BenchSource: TypeAlias = Source | Bench


def load_bench(source: BenchSource, *, simulate: bool = False) -> Bench:
    """A bench from a TOML or JSON file, or from the same keys as a dict.

    It is simulated if it names no instruments. With `simulate`, those that it names are emulated.
    """
    loaded = read_bench(source, simulate=simulate)
    return Bench(loaded.name, loaded.simulated, loaded)


def read_bench(source: BenchSource | LoadedBench, *, simulate: bool = False) -> LoadedBench:
    """Does what `load_bench` does, and gives the parts that are no promise to users."""
    if isinstance(source, Bench):
        source = replace(source._loaded, name=source.name, simulated=source.simulated)  # noqa: SLF001
    bench = source if isinstance(source, LoadedBench) else bench_from(read_keys(source, "bench"))
    if not simulate:
        return bench
    tables, steps = bench.keys.instrument_tables, _steps(bench.keys, bench.array)
    instruments = build_instruments(with_stand_ins(tables), bench.array, steps)
    return replace(bench, simulated=True, instruments=instruments)


def bench_from(document: Keys) -> LoadedBench:
    keys = parse(BenchKeys, document.values, document.name)
    tables = keys.instrument_tables
    try:
        with listening() as heard:
            array, state_files, element_files = _build_array(keys, document)
        keys.simulation.check_against(array)
        instruments = build_instruments(tables, array, _steps(keys, array))
        geometry, probe_files = build_geometry(keys.range, instruments, array, document)
        if keys.range and keys.range.gate:
            keys.range.gate.check_covers([keys.frequency_hz, *keys.frequencies_hz])
    except InputError as error:
        raise InputError(f"{document.name}: {error}") from None
    array = _with_the_chips_own_steps(keys, array, instruments)
    digests = _file_digests(state_files + element_files + probe_files)
    is_file = document.stem is not None and Path(document.name).is_file()
    element = (
        array.element.to_dict()
        if keys.element.file is None or keys.array.s_matrix
        else [
            keys.element.model_dump(exclude={"file"}, exclude_defaults=True),
            [digests[str(file)] for file in element_files],
        ]
    )
    name = keys.name or document.stem or "bench"
    return LoadedBench(
        name,
        not names_hardware(tables),
        document.name,
        keys,
        array,
        instruments,
        geometry,
        digests,
        _digest(element),
        _file_digests([Path(document.name)] * is_file),
        (*document.warnings, *heard.warnings),
    )


def _steps(keys: BenchKeys, array: PhasedArray) -> dict[str, float | None]:
    shifter = array.controls.get("phase")
    return {
        "phase": 360 / 2**shifter.bits if shifter else None,
        "attenuator": keys.attenuator.step_db if keys.attenuator else None,
        "delay": keys.delay.step_s if keys.delay else None,
    }


def _with_the_chips_own_steps(
    keys: BenchKeys, array: PhasedArray, instruments: Instruments, as_first_released: bool = False
) -> PhasedArray:
    chosen = instruments.chosen.get("beamformer")
    if not (chosen and chosen.driver.attenuation_db and keys.attenuator) or keys.attenuator.states:
        return array
    control, bank = array.controls["attenuator"], instruments.banks["attenuator"]
    losses = chosen.driver.attenuation_db(chosen.settings, bank)
    if as_first_released and isinstance(chosen.settings, ChipKeys):
        losses = chosen.settings.attenuation_db(bank, as_first_released)
    gains = (1 / from_db(list(losses))).astype(complex)[None, None]
    uneven = replace(control, table=replace(control.table, gains=gains))
    return replace(array, controls={**array.controls, "attenuator": uneven})


def _build_array(keys: BenchKeys, document: Keys) -> tuple[PhasedArray, list[Path], list[Path]]:
    """The array, the files that its state tables came from, and those of its element pattern."""
    files: list[Path] = []

    def measured(own: PhaseShifterKeys | AttenuatorKeys) -> MeasuredStates | None:
        if own.states is None:
            return None
        path = document.path(own.states)
        states = read_apart(path, read_states, path, own)
        files.extend(states.files)
        return states

    frequency = keys.frequency_hz
    layout = build_layout(keys.array, frequency)
    built = []
    if shifter := keys.phase_shifter:
        built.append(controls.build_phase_shifter(shifter, layout, measured(shifter), frequency))
    if attenuator := keys.attenuator:
        built.append(controls.build_attenuator(attenuator, layout, measured(attenuator)))
    if keys.delay:
        built.append(controls.build_delay(keys.delay, layout, frequency))
    element, element_files = build_element(keys.element, document, frequency, layout.positions_m)
    element, coupling_files = build_coupling(keys.array, document, element, len(layout.positions_m))
    element_files += coupling_files
    feed = build_feed(keys.array, layout)
    uncertainty = keys.uncertainty.relative_rms if keys.uncertainty else None
    array = PhasedArray(
        frequency, layout.positions_m, feed, element, {c.kind: c for c in built}, uncertainty
    )
    array = replace(array, input_power_dbm=keys.array.input_power_dbm)
    for each in (frequency, *keys.frequencies_hz):
        array.check_frequency(each)
    return array, files, element_files


def _file_digests(files: list[Path]) -> dict[str, str]:
    return {str(file): hashlib.sha256(read_bytes(file)).hexdigest() for file in files}


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
