"""Work in a room that was characterized, against the simulator's hidden truth."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import beamctl
from beamctl.calibration.document import to_document
from beamctl.lab.measuring import duration_s, set_up_run
from beamctl.lab.requests import MeasureRequest
from beamctl.lab.station import ArrayModel
from beamctl.model.directions import frame_at
from beamctl.planning import basis_of, planned_beam
from beamctl.range.room import Echoes
from closed_loop import FAULTS, POWER_ONLY, rig
from support import TAYLOR, db, fast_bench

COSINE = {"pattern": "cosine"}
ECHOES = [
    {"level_db": -16, "azimuth_deg": 42, "elevation_deg": 0, "extra_m": 2.5},
    {"level_db": -20, "azimuth_deg": -58, "elevation_deg": 0, "extra_m": 3},
]
LOOSE = {"tilt_deg": [1.5, 0, 0], "play_deg": 0.4, "cable_flex_deg": 4}
WARMING = {"warming_db": -0.6, "warming_deg": 12, "warming_time_s": 20}
ROOM = LOOSE | WARMING | {"phase_rms_deg": 25, "noise_db": -50, "leakage_db": -30, "echoes": ECHOES}
WARM = {"warming_time_s": 1e-3}
GATE = {"band_hz": [2.5e9, 3.5e9], "points": 41}
BEAM = {"steer_deg": 10, "taper": TAYLOR}
NULLED = BEAM | {"nulls": [{"direction_deg": -32, "depth_db": -50}]}


def room_bench(errors=None, **range_keys):
    simulation = ROOM | {"seed": 7} | (errors or {})
    return fast_bench(8, 4, simulation, element=COSINE, range={"distance_m": 3} | range_keys)


@pytest.fixture(scope="module")
def learnt():
    with rig(room_bench()) as lab:
        return lab.characterize(frequencies_hz=[3e9])


@contextmanager
def later(calibration, errors=None, **range_keys):
    """The same bench, started cold, with whatever has changed."""
    with rig(room_bench(**range_keys), room_bench(errors, **range_keys)) as lab:
        lab.use(calibration)
        yield lab


def kinds(comparison):
    return [each["kind"] for each in comparison["findings"]]


def true_levels(lab, plan, angles_deg):
    codes = {kind: each.tolist() for kind, each in basis_of(plan).codes.items()}
    return np.abs(lab.truth.far_field(frame_at(angles_deg, 0)[0], codes))


def true_null_db(lab, plan):
    peak, null = true_levels(lab, plan, [10, -32])
    return db(null / peak)


def far_error_db(lab):
    """The RMS error of the planned levels within 60°, against the true peak."""
    plan, angles = lab.plan(BEAM), np.arange(-60, 61, 2.0)
    true, planned = true_levels(lab, plan, angles), np.abs(plan.predicted().cut(angles))
    planned *= planned @ true / (planned @ planned)
    return db(np.sqrt(np.mean((planned - true) ** 2)) / true.max())


def test_a_sound_array_passes_and_its_far_field_holds_no_room(learnt):
    with later(learnt) as lab:
        plan, angles = lab.plan(BEAM), np.arange(-90, 90, 0.01)
        result = lab.compare([plan], 3, reference_every=20)
        true_peak_deg = angles[true_levels(lab, plan, angles).argmax()]
    assert result["verdict"] == "pass" and "echoes" in kinds(result)
    assert result["stray_signal_db"] < -45 and abs(result["pointing_error_deg"]) < 0.1
    assert result["far_field"]["peak_deg"] == pytest.approx(true_peak_deg, abs=0.1)
    assert result["far_field"]["sidelobe_db"] < result["measured"]["sidelobe_db"] - 5


def test_a_null_that_an_echo_fills_is_not_called_missed(learnt):
    with later(learnt) as lab:
        result = lab.compare([lab.plan(NULLED, "search")], 2)
    [check] = result["checks"]
    assert result["verdict"] == "pass" and check["value"] > -25
    assert check["met"] is None and "echoes" in check["advice"]


@pytest.mark.parametrize("kind", ["dead_element", "stuck_bit"])
def test_a_fault_is_named_among_the_echoes(learnt, kind):
    with later(learnt) as lab:
        plan = lab.plan(BEAM)
    stuck = {"channel": 3, "bit": 1, "value": 1 - int(plan.quantized.phase_codes[3] >> 1 & 1)}
    fault = {"dead_elements": [3]} if kind == "dead_element" else {"stuck_bits": [stuck]}
    with later(learnt, fault) as lab:
        result = lab.compare([plan], 3)
    named = [(each["kind"], each["elements"]) for each in result["findings"]]
    assert result["verdict"] == "fail"
    assert [each for each in named if each[0] in FAULTS] == [(kind, [3])]


@pytest.mark.parametrize("left", [0, 1])
def test_absorber_that_was_put_up_since_is_noticed(learnt, left):
    with later(learnt, {"echoes": ECHOES[2 - left :]}) as lab:
        result = lab.compare([lab.plan(BEAM)], 3)
    assert result["verdict"] == "pass" and "room_changed" in kinds(result)
    assert result["stray_signal_db"] < -40


def test_a_gate_or_another_frequency_leaves_the_learnt_echoes_out(learnt):
    with later(learnt, gate=GATE) as lab:
        gated = lab.compare([lab.plan(BEAM)], 4)
    assert gated["stray_signal_db"] < -45
    assert not {"echoes", "room_changed", "unknown_echoes"} & set(kinds(gated))
    found = learnt.range.found
    elsewhere = replace(found, rooms=(replace(found.rooms[0], frequency_hz=3.1e9),))
    with later(replace(learnt, range=replace(learnt.range, found=elsewhere))) as lab:
        assert "unknown_echoes" in kinds(lab.compare([lab.plan(BEAM)], 4))


@pytest.mark.parametrize(
    ("echoes", "range_keys"), [(ECHOES[1:], {}), ([], {}), (ECHOES, {"gate": GATE})]
)
def test_calibrating_allows_only_for_the_echoes_that_it_reads(learnt, echoes, range_keys):
    with later(learnt, WARM | {"echoes": echoes}, **range_keys) as lab:
        result = lab.calibrate()
        assert far_error_db(lab) < -48
    assert result["distance_m"] == pytest.approx(3, abs=0.02)
    assert any("without some of the echoes" in each for each in result["warnings"]) != (
        echoes is ECHOES
    )


def test_calibrating_knows_that_it_came_at_its_stop_from_below(learnt):
    with later(learnt, WARM) as lab:
        lab.calibrate()
        plan, angles = lab.plan(BEAM), np.arange(5, 15, 0.01)
        true, planned = true_levels(lab, plan, angles), np.abs(plan.predicted().cut(angles))
    assert abs(angles[true.argmax()] - angles[planned.argmax()]) < LOOSE["play_deg"] / 4


def test_calibrating_among_echoes_that_were_not_learnt_owns_up(learnt):
    found = learnt.range.found
    elsewhere = replace(found, rooms=(replace(found.rooms[0], frequency_hz=3.1e9),))
    with later(replace(learnt, range=replace(learnt.range, found=elsewhere))) as lab:
        result = lab.calibrate()
        assert result["floor_db"] - 10 < far_error_db(lab) < result["floor_db"]
    assert any("echoes were not learnt at 3 GHz" in each for each in result["warnings"])


@pytest.mark.parametrize("unit", [0, 2])
def test_the_leakage_follows_the_gains_to_their_new_scale(learnt, unit):
    # Any common factor is as good as another, so long as the leakage has it too.
    found, turn = learnt.range.found, np.exp(2j)
    room = replace(found.rooms[0], leakage=found.rooms[0].leakage * turn)
    turned = replace(
        learnt,
        unit=replace(learnt.unit, gains=learnt.unit.gains * turn),
        range=replace(learnt.range, found=replace(found, rooms=(room,))),
    )
    with later(turned, WARM | {"unit": unit}) as lab:
        lab.calibrate()
        assert lab.compare([lab.plan(BEAM)], 4)["stray_signal_db"] < -50


def test_a_kept_range_does_not_keep_echoes_that_a_new_gate_removes(learnt):
    with later(learnt, gate=GATE) as lab:
        found = lab.characterize(keep=["design", "range"]).range.found
        assert far_error_db(lab) < -45
    assert found.tilt_deg == learnt.range.found.tilt_deg and found.rooms[0].is_gated


def test_a_kept_range_has_its_leakage_on_the_new_units_scale(learnt):
    with later(learnt, WARM | {"unit": 2}) as lab:
        found = lab.characterize(keep=["design", "range"]).range.found
        assert lab.compare([lab.plan(BEAM)], 4)["stray_signal_db"] < -50
    assert found.echoes_at(3e9).listed() == learnt.range.found.echoes_at(3e9).listed()


@pytest.mark.parametrize("echoes", [ECHOES, []])
def test_refine_leaves_the_null_in_the_far_field(learnt, echoes):
    with later(learnt, {"echoes": echoes}) as lab:
        refined = lab.refine(NULLED, max_readings=14)
        true_db, result = true_null_db(lab, refined.plan), refined.to_dict()
    assert true_db < min(-40, result["at_worst_db"]) and result["met"] is not False
    assert ["not as they were learnt" in each for each in result["warnings"]] == (
        [] if echoes else [True]
    )


@pytest.mark.slow
def test_with_a_power_meter_leakage_is_not_taken_for_the_array():
    with rig(room_bench(WARM) | POWER_ONLY) as lab:
        lab.characterize()
        assert true_null_db(lab, lab.refine(NULLED).plan) < -45
        lab.calibrate()
        assert far_error_db(lab) < -50


def test_the_echoes_are_listed_and_drawn(learnt, tmp_path):
    document = to_document(learnt, 3e9)
    for found, true in zip(document["echoes"], ECHOES, strict=False):
        assert found["azimuth_deg"] == pytest.approx(true["azimuth_deg"], abs=2)
        assert found["level_db"] == pytest.approx(true["level_db"], abs=3)
    assert len(document["echoes"]) >= 2
    assert beamctl.export(document, tmp_path / "room.png").read_bytes()[1:4] == b"PNG"
    with pytest.raises(beamctl.InputError, match=r"not learnt at 3\.1 GHz"):
        beamctl.export(document, tmp_path / "room.png", frequency_hz=3.1e9)
    with pytest.raises(beamctl.InputError, match="knows nothing of the room"):
        beamctl.export(document | {"radiation": None}, tmp_path / "room.png")


def test_a_tilt_is_found_on_a_bench_with_no_other_trouble():
    errors = {"phase_rms_deg": 25, "noise_db": -45, "coupling_db": -18, "tilt_deg": [0.6, 0, 0]}
    with rig(fast_bench(8, 4, errors, element=COSINE, range={"distance_m": 3})) as lab:
        found = lab.characterize().range.found
        assert far_error_db(lab) < -58
    assert found.tilt_deg[0] == pytest.approx(0.6, abs=0.05)


def test_a_reflector_is_placed_on_the_wall():
    # A wall 2 m to the side mirrors a probe at 3 m to (4, 3), and is met halfway there.
    image = Echoes(np.array([[np.degrees(np.arctan2(4, 3)), 0, 1 / 5]]), np.ones((1, 1, 1)))
    assert image.reflectors_m(3) == pytest.approx([2.5])


@contextmanager
def on_a_known_mount(positioner, simulation, elements=8, **learnt):
    keys = fast_bench(elements, 5, simulation, element=COSINE, positioner=positioner)
    with rig(keys) as lab:
        bench = lab.station.bench
        lab.station.model = ArrayModel(bench.array, None, replace(bench.geometry, **learnt))
        yield lab


@pytest.mark.parametrize("reverse", [False, True])
def test_every_move_comes_from_below_within_the_limits(reverse):
    limits = {"min_deg": -50, "max_deg": 50, "reverse": reverse}
    with on_a_known_mount(limits, {"play_deg": 1}, play=(1.0,)) as lab:
        for angle in [*np.random.default_rng(1).uniform(-45, 45, 12).round(1), 3, 3, 2.9, -48.5]:
            lab.station.move_to({"azimuth": angle}, lambda: None)
            load_deg = lab.truth.turntable.load_deg * (-1 if reverse else 1)
            assert load_deg == pytest.approx(angle - 0.5, abs=0.01)
        with lab.station.taking_up(()):
            lab.station.move_to({"azimuth": 20}, lambda: None)
            lab.station.move_to({"azimuth": 10}, lambda: None)
        assert abs(lab.truth.turntable.load_deg) == pytest.approx(10.5, abs=0.01)


def test_run_ups_count_in_the_estimate():
    with on_a_known_mount({}, {}, play=(1.0,)) as lab:
        station, beams = lab.station, [planned_beam(lab.plan(BEAM))]
        setups = [
            set_up_run(station, MeasureRequest(angles_deg=angles), beams)
            for angles in (range(0, 11), range(0, -11, -1))
        ]
        up, down = (duration_s(station, each) for each in setups)
        out_and_back_s = 2 * station.run_ups["azimuth"] / station.axes["azimuth"].axis.speed_per_s
        assert down > up + 9 * out_and_back_s
        with station.taking_up(()):
            assert duration_s(station, setups[1]) == pytest.approx(up, rel=0.1)


@pytest.mark.parametrize(
    ("mount", "tilt", "stops"),
    [
        ("azimuth", (2, 0, 0), {}),
        ("az_over_el", (2, -3, 2), {}),
        ("el_over_az", (2, -3, 2), {"elevations_deg": range(-40, 41, 8)}),
        ("roll_over_az", (2, -3, 2), {"rolls_deg": [30]}),
    ],
)
def test_a_tilted_mount_stops_at_the_arrays_own_angles(mount, tilt, stops):
    positioner = (
        {"mount": mount, "min_deg": -60, "max_deg": 60} if mount == "azimuth" else {"mount": mount}
    )
    with on_a_known_mount(positioner, {"tilt_deg": tilt}, tilt_deg=tilt) as lab:
        request = MeasureRequest(angles_deg=range(-60, 61, 6), **stops)
        setup = set_up_run(lab.station, request, [planned_beam(lab.plan(BEAM))])
        room = lab.truth.physics.room
        true = np.array([room.paths(setup.stop(n))[0].frame[:, 2] for n in range(len(setup.stops))])
        lab.station.model = ArrayModel(lab.station.bench.array)
        plain = set_up_run(lab.station, request, setup.beams)
    wanted = plain.geometry.poses(plain.axes, plain.stops).directions
    is_off = np.linalg.norm(true - wanted, axis=1) > 1e-4
    # The last stop of the turntable alone would lie beyond its limit.
    assert is_off.sum() == (mount == "azimuth")
