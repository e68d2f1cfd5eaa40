"""Chips whose errors do not add bit by bit: learning them, and all that then uses the tables."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest

import beamctl
from beamctl.api.studies.keys import StudyKeys
from beamctl.api.studies.points import tasks_of
from beamctl.config.bench import read_bench
from beamctl.config.calibration_file import calibrated_array
from beamctl.config.documents import read_keys
from beamctl.model.excitation import mismatch
from beamctl.model.states import JointErrors
from beamctl.planning import basis_of, plan_beam
from beamctl.quantize.moves import Moves
from beamctl.simulation.physics import Physics
from beamctl.store.packing import pack_array, unpack_array
from beamctl.store.run_json import run_from_json
from closed_loop import POWER_ONLY, UNCALIBRATED, rig
from support import TAYLOR, bench, db, fast_bench, plain_sum

BITS = UNCALIBRATED | {"bit_phase_rms_deg": 3, "bit_gain_rms_db": 0.1, "noise_db": -55}
CHIPS = BITS | {
    "state_phase_rms_deg": 3,
    "state_gain_rms_db": 0.5,
    "mismatch_db": -14,
    "compression_db": 0.7,
    "chip_spread": 0.1,
}
KEYS = fast_bench(8, 4, CHIPS, frequencies_hz=[3e9, 3.1e9])
NULLED = {"steer_deg": 10, "taper": TAYLOR, "nulls": [{"direction_deg": -35}]}


def random_codes(array, count):
    rng = np.random.default_rng(7)
    return [
        {kind: rng.choice(each.table.codes, each.channels) for kind, each in array.controls.items()}
        for _ in range(count)
    ]


def truth_of(keys):
    loaded = read_bench(keys, simulate=True)
    return Physics(loaded.array, loaded.keys.simulation)


def weight_error_db(keys, calibration, hertz=3e9):
    """The RMS error of the weights at random codes, against the simulator's hidden truth."""
    array, truth = calibrated_array(read_bench(keys), calibration)[0], truth_of(keys)
    errors = [
        mismatch(truth.excitation(codes, hertz), array.weights(codes, hertz))
        for codes in random_codes(array, 40)
    ]
    return db(np.sqrt(np.mean(np.square(errors))))


@pytest.fixture(scope="module")
def client():
    with beamctl.local_daemon(KEYS, simulate=True) as client:
        client.calibrate(deep=True)
        yield client


@pytest.fixture(scope="module")
def deep(client):
    return client.calibration(1)


def test_a_deep_calibration_learns_each_state_and_the_interaction(deep):
    true_db = max(weight_error_db(KEYS, deep, hertz) for hertz in (3e9, 3.05e9, 3.1e9))
    assert true_db < -45
    assert db(deep["uncertainty"]) == pytest.approx(true_db, abs=4)
    assert weight_error_db(KEYS, deep | {"interaction": None}) > -36
    assert weight_error_db(KEYS, deep | {"state_errors": {}}) > -30
    at_zero = truth_of(KEYS).excitation(read_bench(KEYS).array.first_codes, 3e9)
    assert db(mismatch(at_zero, np.array(deep["channels"]) @ [1, 1j])) < -42


def test_power_alone_learns_them_too():
    keys = fast_bench(5, 4, CHIPS, **POWER_ONLY)
    with rig(keys) as lab:
        assert weight_error_db(keys, lab.calibrate(deep=True)) < -43


@pytest.mark.parametrize(("seed", "noise_db"), [(0, -25), (1, -40), (2, -55), (3, None)])
def test_chips_that_add_bit_by_bit_cost_no_further_readings(seed, noise_db):
    with rig(fast_bench(8, 4, BITS | {"seed": seed, "noise_db": noise_db})) as lab:
        result = lab.calibrate(deep=True)
    assert (result["readings"], result["format_version"]) == (146, 1)


def test_a_long_enough_log_gives_the_states(tmp_path):
    keys = fast_bench(3, 4, CHIPS)
    truth, header = truth_of(keys), "ph1,ph2,ph3,att1,att2,att3,re,im"
    rows = [
        [*codes["phase"], *codes["attenuator"], field.real, field.imag]
        for codes in random_codes(read_bench(keys).array, 400)
        for field in [truth.excitation(codes, 3e9).sum()]
    ]
    np.savetxt(log := tmp_path / "log.csv", rows, "%.9g", ",", header=header, comments="")
    assert weight_error_db(keys, beamctl.calibrate(log, keys, deep=True)) < -45


def test_calibrating_again_keeps_the_tables(client, deep):
    again = client.calibrate()
    client.use_calibration(1)
    assert again["kept"] == "the states' errors" and again["readings"] < 30
    assert all(again[key] == deep[key] for key in ("state_errors", "interaction"))
    assert weight_error_db(KEYS, again) < -44


def test_planned_nulls_and_a_codebooks_are_true(client):
    client.create_codebook("nulled", [NULLED | {"search": {"effort": 0.2}}])
    [entry] = client.codebook("nulled")["entries"]
    codes = {kind: np.array(entry[f"{kind}_codes"]) for kind in ("phase", "attenuator")}
    positions, weights = read_bench(KEYS).array.positions_wavelengths, truth_of(KEYS).excitation
    null, peak = plain_sum(positions, weights(codes, 3e9), np.sin(np.radians([-35, 10])))
    assert db(null / peak) < -48


def with_joint_errors(keys, size=0.1):
    """An array with random errors of every joint kind."""
    array, rng = read_bench(keys).array, np.random.default_rng(0)
    turns, losses = (len(each.table.codes) for each in array.controls.values())
    shapes = {"both": (1, turns, losses), "phase": (array.size, turns, 1)}
    joint = {
        name: JointErrors(
            np.array([3e9]),
            np.exp(rng.normal(0, size, (1, *shape, 2)) @ [1, 1j]),
            array.controls["phase"].reached,
        )
        for name, shape in shapes.items()
    }
    return replace(array, joint_errors=joint)


def test_rounding_makes_up_for_the_interaction():
    array, beam = read_bench(bench(16, 6)).array, beamctl.load_beam(NULLED | {"nulls": []})
    turns, losses = np.ogrid[:64, :32]
    errors = 0.3j * np.cos(2 * np.pi * turns / 64) * (losses / 31) + 0.01 * losses
    joint = JointErrors(np.array([3e9]), np.exp(errors)[None, None], np.ones(16, bool))
    plans = [
        plan_beam(each, beam, "round")
        for each in (array, replace(array, joint_errors={"both": joint}))
    ]
    plain, disturbed = (mismatch(each.ideal.weights, each.quantized.weights) for each in plans)
    assert disturbed < 1.3 * plain


@pytest.mark.parametrize("per", ["element", "perimeter"])
def test_each_move_of_the_search_changes_the_weights_as_the_tables_say(per):
    array = with_joint_errors(bench([4, 3], 3, phase_shifter={"bits": 3, "per": per}))
    [codes] = random_codes(array, 1)
    moves = Moves(array, codes, [3e9])
    start = moves.positions(codes)
    assert moves.weights(start[None])[0, 0, :-1] == pytest.approx(array.weights(codes))
    reached, _, changes = moves.options(start[None])
    for knob, position, change in zip(moves.knob, reached[0], changes[0, 0], strict=True):
        moved = np.where(np.arange(len(start)) == knob, position, start)
        ratios = array.weights(moves.codes(moved)) / array.weights(codes)
        assert ratios[moves.members[knob, 0]] == pytest.approx(1 + change)


def test_the_search_polishes_nulls_through_joint_errors():
    array = with_joint_errors(bench(16, 5), 0.05)
    codes = basis_of(
        plan_beam(array, beamctl.load_beam(NULLED | {"search": {"effort": 0.4}}), "search")
    ).codes
    elements, turns, losses = np.arange(16), codes["phase"], codes["attenuator"]
    weights = np.exp(2j * np.pi * turns / 32) * 10 ** (-losses / 40)
    weights *= array.joint_errors["both"].gains[0, 0, turns, losses]
    weights *= array.joint_errors["phase"].gains[0, elements, turns, 0]
    null, peak = plain_sum(array.positions_wavelengths, weights, np.sin(np.radians([-35, 10])))
    assert db(null / peak) < -58


def test_a_study_uses_the_tables_and_knows_when_they_change(deep, tmp_path):
    beam = {"method": "codes", "phase_codes": [0, 1, 2, 3, 4, 5, 6, 7]}
    beam["attenuator_codes"] = [20, 10, 4, 0, 0, 4, 10, 20]
    study = {"bench": KEYS, "beam": beam, "calibration": str(tmp_path / "c.json"), "trials": 2}
    found, prints = [], set()
    for calibration in (deep, deep | {"interaction": None}):
        (tmp_path / "c.json").write_text(json.dumps(calibration))
        [row] = beamctl.study(study, jobs=1).rows
        planned = beamctl.plan(beam, KEYS, calibration=calibration).quantized.metrics.sidelobe_db
        assert row["sidelobe_db_p50"] == pytest.approx(planned, abs=0.05)
        found.append(planned)
        prints.add(tasks_of(StudyKeys(**study), read_keys(study, "study"))[0].fingerprint)
    assert abs(found[0] - found[1]) > 0.2
    assert len(prints) == 2


def test_a_run_predicts_the_same_however_it_travels(client):
    run = client.measure(NULLED, angles_deg=range(-60, 61, 10), quantizer="round")["run"]
    assert client.comparison(run)["stray_signal_db"] < -50
    sent = client.run(run, readings=True)
    setup = run_from_json(sent).setup
    predicted = sent["setup"]["beams"][0]["predicted_weights"]
    for hertz, pairs in zip((3e9, 3.1e9), predicted, strict=True):
        for array in (setup.array, unpack_array(pack_array(setup.array))):
            weights = array.weights(setup.beams[0].codes, hertz)
            assert weights == pytest.approx(np.array(pairs) @ [1, 1j])


def test_an_array_without_joint_errors_is_packed_as_earlier_clients_expect():
    header = np.load(io.BytesIO(pack_array(read_bench(KEYS).array)))["header"].tobytes()
    assert b"joint_errors" not in header


def test_an_exported_table_has_every_state(deep, tmp_path):
    whole = deep | {"element_errors": {"phase": deep["state_errors"]["phase"]}}
    table = beamctl.export(whole, tmp_path / "calibration.csv")
    there, back = (calibrated_array(read_bench(KEYS), each)[0] for each in (whole, table))
    for codes in random_codes(there, 5):
        assert back.weights(codes, 3.1e9) == pytest.approx(there.weights(codes, 3.1e9))
    assert beamctl.inspect(table)["kind"] == "calibration"
