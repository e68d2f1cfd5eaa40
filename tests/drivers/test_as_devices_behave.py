"""Each way in which a real device differs from a plain reading of its protocol."""

from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.simulation.bench import SimulatedBench
from beamctl_drivers import Context, DeviceError, DeviceTimeoutError, FatalDeviceError
from beamctl_drivers.clock import SimulatedClock
from beamctl_drivers.emulators.ets_lindgren import EtsEmulator
from beamctl_drivers.emulators.hosts import DirectLink
from beamctl_drivers.emulators.turntable import Turntable
from beamctl_drivers.positioners.arrival import wait_for_arrival
from beamctl_drivers.positioners.ets_lindgren import EtsLindgren, EtsSettings
from beamctl_drivers.settings import PositionerSettings
from support import bench, fast_bench
from wires import POWER, Tampered

CODES = {"phase": [1, 2, 3, 4, 5, 6, 7, 8], "attenuator": [8, 7, 6, 5, 4, 3, 2, 1]}
GRBL, ADAR = {"driver": "grbl"}, {"driver": "adar1000", "chips": [0, 1]}
BIAS = [
    {"pa_on_v": [-1.9, -2, -2.1, -2.2], "pa_off_v": -4.5},
    {"pa_on_v": -1, "pa_off_v": -4, "lna_on_v": -0.5, "lna_off_v": -2},
]


def go_on():
    pass


@pytest.fixture
def rig():
    """`new_driver` is another daemon's, on the same emulator. `heard` is all that was sent."""
    with ExitStack() as stack:

        def make(role, keys):
            loaded = read_bench(fast_bench(**{"beamformer": {}, role: keys}))
            truth, heard = SimulatedBench(loaded), []
            far, choice = truth.emulators[role], loaded.instruments.chosen[role]
            truth.emulators[role] = Tampered(
                far, lambda data, send: heard.append(data) or send(data)
            )

            def new_driver():
                links = truth.links(stack, direct=True)
                context = loaded.instruments.context(role, truth.clock, links)
                return choice.driver.build(choice.settings, links[role], context)

            return SimpleNamespace(
                driver=new_driver(),
                new_driver=new_driver,
                far=far,
                truth=truth,
                table=truth.turntable,
                heard=heard,
                warnings=loaded.warnings,
            )

        yield make


@pytest.mark.parametrize("inches", [False, True])
def test_grbl_ignores_a_stale_work_offset_and_reads_inches(rig, inches):
    own = rig("positioner", GRBL)
    own.far.offsets["X"], own.far.reports_inches = 70.0, inches
    own.driver.connect()
    assert own.driver.move_to(-30, go_on) == pytest.approx(-30, abs=0.003)
    assert own.table.angle_deg == -30


def test_grbl_never_drives_through_its_home_switch(rig):
    own = rig("positioner", GRBL | {"home": True})
    own.far.offsets["X"] = 0.0
    own.driver.connect()
    assert own.driver.move_to(-20, go_on) == -20
    with pytest.raises(FatalDeviceError, match="beyond GRBL's home switch, at -1"):
        own.driver.move_to(30, go_on)
    assert not any(b"X30" in each for each in own.heard)


def test_stock_grbl_homing_is_explained_and_has_a_way_round(rig):
    stock, singly = (
        rig("positioner", GRBL | {"home": True, "home_each_axis": each}) for each in (False, True)
    )
    for each in (stock, singly):
        each.far.homing_cycle = "ZXY"
        each.driver.connect()
    with pytest.raises(FatalDeviceError, match="homes Z first"):
        stock.driver.move_to(5, go_on)
    assert singly.driver.move_to(5, go_on) == 5 == singly.table.angle_deg


def test_a_rotator_that_cannot_stop_or_cannot_say_where_it_is(rig):
    own = rig("positioner", {})
    own.far.lacks = "S"
    own.driver.connect()
    own.table.move_to(90)
    own.truth.clock.sleep(2)
    own.driver.stop()
    own.truth.clock.sleep(5)
    assert own.table.angle_deg == pytest.approx(12, abs=0.1)
    own.far.lacks = "p"
    with pytest.raises(FatalDeviceError, match="does not report its position"):
        own.driver.connect()


def test_a_loose_tolerance_never_samples_on_the_move(rig):
    own = rig("positioner", {"tolerance_deg": 1})
    own.driver.connect()
    assert (own.driver.move_to(10, go_on), own.table.moving) == (10, False)


@pytest.mark.parametrize("acknowledges", [False, True])
@pytest.mark.parametrize(
    ("model", "terminator"), [("emcontrol", "\n"), ("emcontrol", "\r"), ("2005", "\r")]
)
def test_each_revision_of_an_ets_controller(rig, model, terminator, acknowledges):
    own = rig("positioner", {"driver": "ets_lindgren", "model": model})
    own.far.acknowledges, own.far.terminator = acknowledges, terminator
    own.driver.connect()
    assert own.driver.move_to(20.5, go_on) == 20.5 == own.table.angle_deg
    own.driver.stop()


def test_a_2090_moves_once_its_errors_are_read_unless_it_lost_its_place(rig):
    own = rig("positioner", {"driver": "ets_lindgren"})
    own.far.errors = 1 << 2
    own.driver.connect()
    assert own.driver.move_to(10, go_on) == 10
    own.far.errors = 1 << 1
    with pytest.raises(FatalDeviceError, match="settings lost"):
        own.driver.move_to(20, go_on)


def test_a_2005_has_one_turn_and_forgets_its_zero(rig):
    own = rig("positioner", {"driver": "ets_lindgren", "model": "2005", "min_deg": -90})
    assert "runs from 0° to 360°" in own.warnings[0] and not own.driver.is_absolute
    own.driver.connect()
    with pytest.raises(FatalDeviceError, match="runs from 0°"):
        own.driver.move_to(-30, go_on)
    own.driver.move_to(30, go_on)
    own.far.reset()
    with pytest.raises(FatalDeviceError, match="zero may be lost"):
        own.driver.move_to(40, go_on)


def test_parts_with_no_serial_output_cannot_be_chained(rig):
    words = {"words": {"phase": "MAPS-010164", "attenuator": "PE4302"}}
    own = rig("beamformer", words)
    own.driver.write(CODES)
    assert len(set(own.truth.hardware_codes["attenuator"])) == 1
    assert "PE4302 has no serial output" in own.warnings[0] and "latches" in own.warnings[0]
    latches = {"phase": 4, "attenuator": list(range(5, 13))}
    assert not rig("beamformer", words | {"bridge": "ftdi", "latches": latches}).warnings


def test_the_old_cn0566_preset_is_warned_of_and_a_missing_chip_is_not_hidden(rig):
    own = rig("beamformer", ADAR | {"channel_map": [6, 7, 4, 5, 2, 3, 0, 1]})
    assert "init phaser" in own.warnings[0]
    del own.far.wiring.targets[None].chips[1]
    with pytest.raises(DeviceError, match="selects") as raised:
        own.driver.connect()
    assert "read_back" not in str(raised.value)


def chips_of(own):
    if "phaser" in own.truth.shared:
        return own.truth.shared["phaser"].chips
    return list(own.far.wiring.targets[None].chips.values())


@pytest.mark.parametrize("keys", [ADAR, {"driver": "adar1000_iio", "chips": ["a", "b"]}])
def test_bias_comes_first_and_no_connection_disturbs_it(rig, keys):
    own, writes = rig("beamformer", keys | {"mode": "tx", "bias": BIAS}), []
    for chip in chips_of(own):
        chip.write = lambda *given, write=chip.write: writes.append(given) or write(*given)
    own.driver.connect()
    own.driver.start()
    first, second = (dict(chip.registers) for chip in chips_of(own))
    volts = [-0.018824 * first[each] for each in (0x29, 0x2A, 0x2B, 0x2C, 0x46, 0x49)]
    assert volts == pytest.approx([-1.9, -2, -2.1, -2.2, -4.5, -4.5], abs=0.019)
    assert [-0.018824 * second[each] for each in (0x29, 0x2D, 0x4A)] == pytest.approx(
        [-1, -0.5, -2], abs=0.019
    )
    order = [register for register, _ in writes if register not in (0x00, 0x0A)]
    assert order[0] == 0x46 and order.index(0x29) < order.index(0x30) < order.index(0x2F)

    own.driver.write(CODES)
    before = [dict(chip.registers) for chip in chips_of(own)]
    writes.clear()
    own.new_driver().connect()
    assert {register for register, _ in writes} <= {0x00, 0x0A}
    own.driver.connect()
    own.driver.write(CODES)
    assert [dict(chip.registers) for chip in chips_of(own)] == before
    assert [chip.resets for chip in chips_of(own)] == [0, 0]
    assert all(value & 0x40 for register, value in writes if register == 0x31)


def test_a_bias_that_did_not_take_is_an_error(rig):
    own = rig("beamformer", ADAR | {"bias": BIAS[0]})
    chip = chips_of(own)[1]
    chip.write = lambda register, value, write=chip.write: write(
        register, value * (register != 0x47)
    )
    with pytest.raises(DeviceError, match="ADAR1000 1 holds 00 in register 047"):
        own.driver.start()
    assert not chip.registers[0x30]


def test_half_a_bias_is_refused():
    with pytest.raises(beamctl.InputError, match="give both `pa_on_v` and `pa_off_v`"):
        beamctl.load_bench(bench(8, 5, beamformer=ADAR | {"bias": {"pa_on_v": -2}}))


@pytest.mark.parametrize("mode", ["rx", "tx"])
def test_the_step_attenuator_comes_in_once_and_calibrations_still_fit(mode):
    keys = bench(8, 7, attenuator={"bits": 6, "step_db": 0.5}, beamformer=ADAR | {"mode": mode})
    loaded = read_bench(keys)
    values = loaded.instruments.chosen["beamformer"].settings.gain_values(
        loaded.instruments.banks["attenuator"]
    )
    assert [each < 0x80 for each in values] == [0.5 * code >= 23 for code in range(64)]
    # As the first release has them.
    assert loaded.identity.array[:12] == {"rx": "289930a2ff6a", "tx": "650d9a7093b0"}[mode]


@pytest.mark.parametrize("acknowledges", [True, False])
def test_a_bus_pirate_keeps_its_supply_on_through_reconnects(rig, acknowledges):
    own = rig("beamformer", {})
    own.far.acknowledges_writes = acknowledges
    for _ in range(2):
        own.driver.write(CODES)
    own.driver.connect()
    own.new_driver().connect()
    assert own.truth.hardware_codes == CODES


def test_serprog_is_asked_only_for_what_it_has(rig):
    own = rig("beamformer", {"bridge": "serprog"})
    own.far.lacks = (0x03, 0x08, 0x16)
    own.driver.write(CODES)
    assert own.truth.hardware_codes == CODES
    own.far.lacks, own.far.most_bytes = (), 8
    own.driver.connect()
    with pytest.raises(FatalDeviceError, match="8 bytes at most, and this chain has 10"):
        own.driver.write(CODES)


@pytest.mark.parametrize("has_masks", [True, False])
def test_a_nanovna_is_corrected_and_left_as_it_was(rig, has_masks):
    own = rig("receiver", {"driver": "nanovna"})
    own.far.is_calibrated, own.far.has_masks, before = True, has_masks, list(own.far.sweep)
    own.driver.configure([1e9, 2e9], None)
    assert own.driver.read() == pytest.approx(
        own.truth._transmission(None, [1e9, 2e9], True), abs=1e-8
    )
    assert "leaves the analyser's calibrated span" in own.driver.condition.warnings[0]
    own.driver.set_rf(False)
    own.driver.restore()
    assert (own.far.sweep, own.far.rf_on) == (before, True)


def test_a_power_meters_refusal_is_seen(rig):
    own = rig("receiver", POWER)
    own.far.max_hz = 2e9
    own.driver.connect()
    own.driver.configure([3e9], None)
    with pytest.raises(DeviceError, match=r"refused `F 3000.*out of range"):
        own.driver.read()


@pytest.mark.parametrize("model", ["E5080B", "P5004A", "P9374A", "M9804A"])
def test_newer_keysights_speak_as_a_pna(rig, model):
    own = rig("receiver", {})
    own.far.on("*IDN?", lambda _: f"Keysight Technologies,{model},0,A.13")
    own.driver.connect()
    own.driver.configure([3e9], -10)


def test_an_analysers_lasting_settings_are_overridden_and_put_back(rig):
    own = rig("receiver", {"family": "rohde_schwarz"})
    own.far.choices |= {"sweeps": "10", "trigger": "EXT", "output": "0"}
    before = dict(own.far.choices)
    own.driver.connect()
    own.driver.configure([3e9], -10)
    assert [own.far.choices[key] for key in ("sweeps", "trigger", "scope")] == ["1", "IMM", "SING"]
    own.driver.read()
    own.driver.restore()
    assert own.far.choices == before


def test_only_the_default_power_gives_way_to_an_e5062as_least(rig):
    usual, stated = (rig("receiver", {"family": "ena"} | each) for each in ({}, {"power_dbm": -10}))
    for each in (usual, stated):
        each.far.least_dbm = -5
        each.driver.connect()
    usual.driver.configure([3e9], -10)
    assert usual.far.numbers["power"] == -5 and "-5 was used" in usual.driver.condition.warnings[0]
    with pytest.raises(DeviceError, match="refused `SOUR1:POW -10`"):
        stated.driver.configure([3e9], -10)


def test_a_query_that_the_analyser_lacks_is_asked_once_and_is_no_failure(rig):
    own = rig("receiver", {"family": "copper_mountain", "commands": {"correction": "SENS1:NONE?"}})
    own.driver.connect()
    for _ in range(2):
        own.driver.configure([3e9], -10)
    own.driver.set_rf(True)
    assert own.driver.condition.correction == "unknown" and len(own.driver.read()) == 1
    assert sum(b"NONE?" in each for each in own.heard) <= 2
    assert not any(b"SWE:TIME" in each for each in own.heard)


def test_a_timeout_names_its_command(rig):
    own = rig("receiver", {"commands": {"data": "CALC1:NOTHING?"}})
    own.driver.connect()
    own.driver.configure([3e9], -10)
    with pytest.raises(DeviceTimeoutError, match=r"after `CALC1:NOTHING\?`"):
        own.driver.read()


@pytest.mark.parametrize(
    ("keys", "state", "words"),
    [
        ({"family": "rohde_schwarz"}, "off", "has dropped its correction"),
        ({"family": "copper_mountain"}, "on, outside its span", "leaves the analyser's calibrated"),
        ({"driver": "hp_vna", "model": "8753"}, "off", "has dropped its correction"),
    ],
)
def test_leaving_the_calibrated_span_is_warned_of_and_mended_afterwards(rig, keys, state, words):
    own = rig("receiver", keys)
    if "model" in keys:
        own.far.numbers |= {"STAR": 1e9, "STOP": 2e9}
        switches, key, on = own.far.switches, "CORR", "ON"
    else:
        own.far.numbers |= {"start": 1e9, "stop": 2e9}
        switches, key, on, own.far.calibrated_hz = own.far.choices, "correction", "1", (1e9, 2e9)
    switches[key] = on
    own.driver.connect()
    own.driver.configure([3e9], None)
    assert own.driver.condition.correction == state and words in own.driver.condition.warnings[0]
    own.driver.restore()
    assert switches[key] == on


@pytest.mark.parametrize("target", np.linspace(1, 1.06, 7))
def test_a_table_first_seen_just_short_of_its_stop_settles_only_once(target):
    clock = SimulatedClock()
    table, settings = Turntable(clock), PositionerSettings(driver="rotctld")
    table.move_to(target)
    wait_for_arrival(target, lambda: (table.angle_deg, True), lambda: None, settings, clock)
    assert clock.now() == pytest.approx(target / 6 + settings.settle_s, abs=0.011)


def test_a_2090_that_restarts_just_short_of_its_stop_is_not_taken_to_be_there():
    """It forgets its decimal too, so 9.6° would read as 10."""
    clock, restarts = SimulatedClock(), []
    emulator = EtsEmulator(table := Turntable(clock, 1.0))

    def power_cut(data, send):
        if table.angle_deg > 9.55 and not restarts:
            restarts.append(emulator.reset())
        return send(data)

    settings = EtsSettings(driver="ets_lindgren")
    driver = EtsLindgren(settings, DirectLink(Tampered(emulator, power_cut)), Context(clock=clock))
    driver.connect()
    assert driver.move_to(10, lambda: None) == pytest.approx(table.angle_deg, abs=0.05)
    assert restarts
