"""Characterizing beside the other features, against the simulator's hidden truth."""

import base64
import tracemalloc
import zlib
from dataclasses import replace

import numpy as np
import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.config.calibration_file import calibrated_array
from beamctl.lab.characterizing import Surveying
from beamctl.lab.requests import CharacterizeRequest
from beamctl.model.excitation import mismatch
from beamctl.model.progress import silent
from beamctl.planning import basis_of
from beamctl.range.geometry import RangeGeometry, has_changed
from beamctl.simulation.physics import Physics
from beamctl.store.run_json import run_from_json
from closed_loop import rig
from support import TAYLOR, db, fast_bench

COSINE = {"pattern": "cosine"}
ERRORS = {"gain_rms_db": 0.7, "phase_rms_deg": 20, "coupling_db": -16, "noise_db": -60}
TWO_PORTS = {"channels": {"v": "S21", "h": "S31"}}
ANGLES = np.arange(-70, 71, 2.0)
BEAM = {"steer_deg": 15, "taper": TAYLOR}


def line(elements=8, errors=None, **tables):
    return fast_bench(elements, 5, ERRORS | (errors or {}), element=COSINE, **tables)


def scanner(elements, errors=None, **tables):
    reach = {axis: {"min_mm": -900, "max_mm": 900} for axis in "xy"}
    positioner = {"mount": "scanner", "driver": "grbl"} | reach | tables.pop("positioner", {})
    return line(elements, errors, positioner=positioner, range={"distance_m": 0.3}, **tables)


def served(keys, **options):
    return beamctl.local_daemon(keys, simulate=True, **options)


def characterized(keys, **options):
    with served(keys) as client:
        return client.characterize(**options)


def far_error_db(keys, calibration, beam=BEAM, phi=0):
    """The RMS error of a plan's far field, below its peak."""
    plan = beamctl.plan(beam, keys, calibration=calibration, quantizer="round")
    loaded = read_bench(keys, simulate=True)
    errors = loaded.keys.simulation.model_copy(update={"probe_distance_m": None})
    codes, physics = basis_of(plan).codes, Physics(loaded.array, errors)
    true = np.abs([physics.field(codes, 3e9, at, phi) for at in ANGLES])
    predicted = np.abs(plan.predicted().cut(ANGLES, phi))
    predicted *= predicted @ true / (predicted @ predicted)
    return db(np.sqrt(np.mean((predicted - true) ** 2)) / true.max())


def drifted(calibration):
    """As if the channels had moved since it was made."""
    moves = np.exp(np.random.default_rng(0).normal(0, 0.1, (8, 2)) @ [0.5, 1j])
    gains = np.array(calibration["gains"]) @ [1, 1j] * moves
    return calibration | {"gains": np.stack([gains.real, gains.imag], -1).tolist()}


@pytest.fixture(scope="module")
def known():
    keys = line(errors={"bit_phase_rms_deg": 3}, range={"distance_m": 1.0})
    return keys, characterized(keys)


def test_calibrating_again_keeps_the_rest_unless_told_not_to(known):
    keys, result = known
    with served(keys) as client:
        client.use_calibration(drifted(result))
        again = client.calibrate()
        afresh = client.calibrate(afresh=True)
    assert far_error_db(keys, again) < -58 < -42 < far_error_db(keys, drifted(result))
    assert "coupling" in again["kept"] and again["coverage"] == result["coverage"]
    assert afresh["kept"] is None and far_error_db(keys, afresh) > -40


def test_what_cannot_be_kept_is_said(known):
    keys, result = known
    with served(keys) as client:
        client.use_calibration(result)
        wider = client.calibrate(frequencies_hz=[3.1e9])
        assert "radiation" not in wider and "coupling only at 3 GHz" in wider["warnings"][0]
        client.use_calibration(result | {"bit_errors": {"phase": [[[[0, 0.2]] * 5] * 8]}})
        assert "bits no longer do" in client.calibrate()["warnings"][0]


@pytest.mark.parametrize("keep", [["design", "unit"], ["design", "range"], ["unit"]])
def test_each_part_is_learnt_again_alone(known, keep):
    keys, result = known
    moved = {} if "range" in keep else {"offset_m": [0.02, 0, 0.06]}
    keys = keys | {"simulation": keys["simulation"] | moved}
    with served(keys) as client:
        with pytest.raises(beamctl.InputError, match="no characterization"):
            client.characterize(keep=keep)
        client.use_calibration(result if "unit" in keep else drifted(result))
        again = client.characterize(keep=keep)
    assert far_error_db(keys, again) < -54
    assert again["readings"] < result["readings"]
    assert again["offset_m"] == pytest.approx(moved.get("offset_m", [0, 0, 0]), abs=0.004)
    is_same = again["radiation"]["elements"] == result["radiation"]["elements"]
    assert is_same == ("design" in keep)


def test_one_port_of_a_scanner_is_not_taken_for_the_elements_pattern():
    keys = scanner([3, 3])
    assert far_error_db(keys, characterized(keys), {"steer_deg": [30, 90]}, 90) < -40


def test_patterns_behind_a_tapered_feed_come_back_as_they_went(tmp_path):
    keys = line(array={"feed": TAYLOR}, range={"distance_m": 1.0})
    result = characterized(keys)
    table = beamctl.export(result, tmp_path / "elements.csv", pattern=True)
    assert far_error_db(keys, beamctl.characterize(table, keys)) < -55
    # Format 2 did not keep the feed, and its tables leave it out.
    result["radiation"]["drives_at_zero"] = None
    again = beamctl.characterize(beamctl.export(result, table, pattern=True), keys)
    assert far_error_db(keys, again) < -55
    assert "do not show the feed's taper" in " ".join(again["warnings"])


def test_patterns_from_a_file_keep_their_frame(tmp_path):
    keys, angles = line(6, {"edge_db": -20, "patch_q": 20}, range=None), np.arange(-85, 86, 2.0)
    loaded, rows = read_bench(keys), ["element,angle_deg,re,im"]
    truth, zeros = Physics(loaded.array, loaded.keys.simulation), loaded.array.first_codes
    for element in range(6):
        alone = tuple(np.arange(6) == element)
        for angle in angles:
            paths = truth.room.paths({"azimuth": angle + 1})
            [field] = truth.received(zeros, [3e9], paths, among=alone)
            rows.append(f"{element},{angle},{field.real},{field.imag}")
    (table := tmp_path / "elements.csv").write_text("\n".join(rows))
    # The result is used with no range of its own, so a tilt that it took out would be lost.
    result = beamctl.characterize(table, keys)
    assert "tilt" not in result["effects"]
    plan, fine = beamctl.plan({}, keys, calibration=result), np.arange(-5, 5, 0.02)
    codes = basis_of(plan).codes
    true = np.abs([truth.field(codes, 3e9, each + 1) for each in fine])
    assert abs(fine[true.argmax()] - fine[np.abs(plan.predicted().cut(fine)).argmax()]) < 0.1


@pytest.mark.parametrize(
    "tables",
    [
        {"range": {"distance_m": 1.0, "gate": {"band_hz": [2.6e9, 3.4e9], "points": 21}}},
        {"receiver": TWO_PORTS},
        {"receiver": {"driver": "power", "read": "READ?"}},
        {"positioner": {"mount": "az_over_el"}},
    ],
)
def test_readings_are_not_fitted_again_as_another_benchs(tables):
    keys = line(4, beamformer={}, receiver={}, positioner={})
    with rig(keys) as lab:
        store, again = lab.archive.survey_store, CharacterizeRequest(resume=True, zeroed=True)
        lab.characterize()
        with rig(keys | {"range": {"distance_m": 1.2}}) as remeasured:
            assert Surveying(remeasured.station, store, again).estimate()["samples"] == 0
        with rig(keys | tables) as other, pytest.raises(beamctl.InputError, match="were taken"):
            Surveying(other.station, store, again).run(silent)


@pytest.mark.parametrize("element", [COSINE | {"exponent": 1.7}, {"pattern": "isotropic"}])
def test_one_cut_leaves_a_right_element_as_it_was(element):
    keys = line(errors={"coupling_db": None}) | {"element": element}
    stated, found = (
        beamctl.plan({}, keys, calibration=each).ideal for each in (None, characterized(keys))
    )
    assert found.metrics.directivity_dbi == pytest.approx(stated.metrics.directivity_dbi, abs=0.1)


@pytest.mark.parametrize("coupling_db", [-25, -14])
def test_crossed_cables_are_named(coupling_db):
    result = characterized(line(errors={"swapped_elements": [[2, 3]], "coupling_db": coupling_db}))
    assert [(each["kind"], each["elements"]) for each in result["findings"]] == [
        ("swapped_channels", [2, 3])
    ]
    assert not result["trusted"] and not result["active"]


@pytest.mark.parametrize("phi", [45, 90])
@pytest.mark.slow
def test_a_scanner_that_is_turned_gives_the_arrays_own_frame(phi):
    errors = {"gain_rms_db": 0, "phase_rms_deg": 0, "coupling_db": None, "slant_deg": 10}
    keys = scanner([4, 3], errors, positioner={"cut_phi_deg": phi}, receiver=TWO_PORTS)
    beam, steps = {"steer_deg": {"azimuth": 20, "elevation": 0}}, range(-560, 561, 70)
    with served(keys) as client:
        result = client.comparison(client.measure(beam, x_mm=steps, y_mm=steps)["run"])
    measured = result["measured"]
    assert (result["verdict"], measured["co_polarization"]) == ("pass", "v")
    assert measured["elevation_deg"] == pytest.approx(0, abs=0.3)
    across = np.tan(np.radians(10)) * np.cos(np.radians(measured["azimuth_deg"]))
    assert measured["cross_polarization_db"] == pytest.approx(db(across), abs=0.3)


@pytest.mark.slow
def test_the_range_does_not_follow_the_array_elsewhere():
    hidden = {"probe_distance_m": 1.5, "offset_m": [0, 0, 0.2], "coupling_db": None}
    near, far = line(12, hidden), line(12, {"coupling_db": None})
    result, seen = characterized(near), []
    for keys in (near, far):
        with served(keys) as client:
            client.use_calibration(result)
            client.reference(10)
            run = client.measure(BEAM, angles_deg=ANGLES, quantizer="round")["run"]
            seen.append(client.comparison(run))
            assert far_error_db(keys, client.calibrate()) < -50
    assert [each["verdict"] for each in seen] == ["pass", "pass"]
    changed = ["range_changed" in [found["kind"] for found in each["findings"]] for each in seen]
    assert changed == [False, True]
    gains_dbi = [each["measured"]["realized_gain_dbi"] for each in seen]
    assert gains_dbi[0] == pytest.approx(gains_dbi[1], abs=0.1)


def peak_mib(work, words):
    tracemalloc.start()
    try:
        with pytest.raises(beamctl.InputError, match=words):
            work()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def test_a_packed_table_is_unpacked_no_further_than_its_shape(known):
    keys, result = known
    zeros = base64.b64encode(zlib.compress(bytes(100 << 20))).decode()
    elements = result["radiation"]["elements"] | {"coupling_zlib_base64": zeros}
    bomb = result | {"radiation": result["radiation"] | {"elements": elements}}
    assert peak_mib(lambda: beamctl.plan({}, keys, calibration=bomb), "damaged") < 20


def test_a_survey_is_sized_before_its_codes_are_made():
    with served(line([20, 20], positioner={"mount": "az_over_el"})) as client:
        assert peak_mib(lambda: client.characterize(dry_run=True, effort=10), "--effort") < 60


def test_what_no_mount_can_do_is_a_bad_input(known):
    keys, result = known
    found = result["radiation"]["found"] | {"mount": "gimbal"}
    with served(keys) as client, pytest.raises(beamctl.InputError, match="damaged"):
        client.use_calibration(result | {"radiation": result["radiation"] | {"found": found}})
    with served(scanner([3, 3])) as client, pytest.raises(beamctl.InputError, match="2000 GHz"):
        client.measure({}, frequencies_hz=[2e12])


def test_one_stop_owns_up_to_what_it_cannot_see_in_a_subarray():
    each = {"per": "subarray", "bits": 6}
    keys = line(24, {"coupling_db": None}, array={"subarrays": [2] * 12}, phase_shifter=each)
    with served(keys) as client:
        result = client.calibrate()
    assert "phased together" in result["warnings"][0]
    claimed_db = db(result["uncertainty"] / 24**0.5)
    assert far_error_db(keys, result, {}) == pytest.approx(claimed_db, abs=5)


SHARED = {"per": "subarray", "bits": 6}
PAIRS = {"array": {"subarrays": [2] * 6}, "phase_shifter": SHARED, "attenuator": None}


def changed(keys, **errors):
    return keys | {"simulation": keys["simulation"] | errors}


def calibrated_after(result, keys, times=1, **options):
    with served(keys) as client:
        client.use_calibration(result)
        return [client.calibrate(**options) for _ in range(times)][-1]


@pytest.mark.parametrize(
    "keys",
    [
        line(12, {"dead_elements": [3]}, **PAIRS),
        line(6, phase_shifter=SHARED | {"per": "perimeter"}, attenuator=None),
    ],
    ids=["subarrays", "perimeter"],
)
def test_calibrating_again_keeps_what_one_stop_cannot_tell_apart(keys):
    result = characterized(keys)
    again = calibrated_after(result, keys)
    assert far_error_db(keys, again, {}) < -60
    assert again["dead_elements"] == result["dead_elements"]
    assert "the range" in again["kept"]
    # Which element of a group has died cannot be seen, and calibrating twice must not hide that.
    broken = changed(keys, dead_elements=[3, 4])
    worse = calibrated_after(result, broken, times=2)
    assert worse["floor_db"] == pytest.approx(far_error_db(broken, worse, {}), abs=8)
    assert "phased together" in " ".join(worse["warnings"])


def test_a_range_has_changed_only_by_a_margin():
    far = RangeGeometry()
    assert has_changed(far, 0.3, 0.1)
    assert not has_changed(far, 0.3, 0.29)
    assert not has_changed(far, 1e-3, 1e-4)


@pytest.fixture(scope="module")
def near():
    keys = line(12, {"probe_distance_m": 1.5})
    return keys, characterized(keys)


@pytest.mark.parametrize("distance_m", [1.1, 2.2, 4.0])
def test_a_moved_probe_is_not_taken_into_the_gains(near, distance_m):
    keys, result = near
    again = calibrated_after(result, changed(keys, probe_distance_m=distance_m))
    assert "probe" in again["warnings"][0]
    assert again["distance_m"] == pytest.approx(distance_m, rel=0.03)
    assert far_error_db(keys, again) < -55


def test_a_kept_characterization_keeps_its_facts(near):
    keys, result = near
    again = calibrated_after(result | {"floor_limit": "noise"}, keys)
    assert result.keys() <= again.keys() and again["floor_limit"] == "noise"
    assert all(again[key] == result[key] for key in ("offset_m", "stops", "noise_db"))
    assert again["warnings"] == again["weak_elements"] == []


@pytest.mark.slow
def test_a_board_and_real_chips_survive_calibrating_runs_and_exports(tmp_path):
    board = {"edge_db": -15, "patch_q": 20, "state_phase_rms_deg": 3, "mismatch_db": -16}
    keys = line(errors=board, range={"distance_m": 1.0})
    with served(keys) as client:
        result = client.characterize()
        again = client.calibrate()
        sent = client.run(client.measure(BEAM, angles_deg=ANGLES)["run"], readings=True)
    assert "board" in result["radiation"]["elements"]
    assert "the states' errors" in again["kept"] and again["interaction"]
    assert far_error_db(keys, again) < max(far_error_db(keys, result) + 5, -48)
    run = run_from_json(sent)
    worked_out = replace(run, samples=replace(run.samples, stored_prediction=None)).prediction()
    assert worked_out == pytest.approx(run.prediction(), abs=1e-5 * np.abs(worked_out).max())
    # The patterns are those at codes of zero, and hold none of the chips' tables.
    back = beamctl.characterize(beamctl.export(result, tmp_path / "all.csv", pattern=True), keys)
    assert "board" in back["radiation"]["elements"]
    loaded, directions = read_bench(keys), np.sin(np.radians(ANGLES))[:, None] * [1, 0]
    there, read = (
        array.terms_at(directions)
        * array.element_at(directions)[:, None]
        * array.weights(array.first_codes)
        for array in (calibrated_array(loaded, each)[0] for each in (result, back))
    )
    # A phase that all the elements share in a direction changes no pattern.
    assert db(max(map(mismatch, there, read))) < -60
    assert db(mismatch(np.abs(there).ravel(), np.abs(read).ravel())) < -60
