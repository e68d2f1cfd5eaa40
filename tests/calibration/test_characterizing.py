"""Characterizations, against the simulator's hidden far field and against plain sums."""

import json
from dataclasses import replace

import numpy as np
import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.simulation.physics import Physics
from support import TAYLOR, bench, db, fast_bench, plain_sum, sine

COSINE = {"pattern": "cosine"}
ERRORS = {
    "gain_rms_db": 1,
    "phase_rms_deg": 30,
    "bit_phase_rms_deg": 3,
    "bit_gain_rms_db": 0.1,
    "coupling_db": -14,
    "noise_db": -55,
    "leakage_db": -35,
}
NEAR = {"probe_distance_m": 1.1, "offset_m": [0.03, 0, 0.08]}
ECHO = {"echoes": [{"level_db": -15, "azimuth_deg": 40, "extra_m": 2.5}]}
TWO_PORTS = {"channels": {"v": "S21", "h": "S31"}}
NULLED = {"steer_deg": 15, "taper": TAYLOR, "nulls": [{"direction_deg": -40}]}
ANGLES = np.arange(-80, 81, 2.0)


def line(elements=8, errors=None, **tables):
    tables = {"range": {"distance_m": 1.0}} | tables
    return fast_bench(elements, 5, ERRORS | NEAR | (errors or {}), element=COSINE, **tables)


def served(keys, **options):
    return beamctl.local_daemon(keys, simulate=True, **options)


def characterized(keys, **options):
    with served(keys) as client:
        return client.characterize(**options)


def true_cut(keys, codes, angles=ANGLES, phi=0, hertz=3e9):
    loaded = read_bench(keys, simulate=True)
    truth = Physics(
        loaded.array, loaded.keys.simulation.model_copy(update={"probe_distance_m": None})
    )
    held = {kind: list(codes[f"{kind}_codes"]) for kind in ("phase", "attenuator")}
    return np.abs([truth.field(held, hertz, each, phi) for each in angles])


def far_error_db(keys, calibration, beam=NULLED, phi=0, hertz=3e9, angles=ANGLES):
    plan = beamctl.plan(beam, keys, calibration=calibration, quantizer="round")
    true = true_cut(keys, plan.to_dict()["quantized"], angles, phi, hertz)
    predicted = np.abs(plan.predicted(hertz).cut(angles, phi))
    predicted *= predicted @ true / (predicted @ predicted)
    return db(np.sqrt(np.mean((predicted - true) ** 2)) / true.max())


def rms_db(levels_db):
    return db(np.sqrt(np.mean([10 ** (each / 10) for each in levels_db])))


def true_null_db(keys, codes):
    return db(true_cut(keys, codes, [-40])[0] / true_cut(keys, codes).max())


@pytest.fixture(scope="module")
def known():
    keys = line()
    with served(keys) as client:
        return keys, client.calibrate(deep=True), client.characterize()


def test_it_finds_the_far_field_that_a_calibration_misses(known):
    keys, calibration, result = known
    assert far_error_db(keys, result) < -58 < -40 < far_error_db(keys, calibration)
    assert (result["trusted"], result["active"], result["warnings"]) == (True, True, [])
    assert result["stops"] <= 4 * 8 and result["readings"] <= 100 * 8
    assert result["distance_m"] == pytest.approx(1.1, abs=0.02)
    assert result["offset_m"] == pytest.approx(NEAR["offset_m"], abs=0.004)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_the_floor_is_neither_flattering_nor_useless(seed):
    rng = np.random.default_rng(seed)
    errors = {"seed": seed, "noise_db": rng.uniform(-50, -22), "coupling_db": rng.uniform(-25, -12)}
    # The floor does not count a wrong distance, so this one is as a tape measure gives it.
    keys = line(int(rng.integers(6, 13)), errors, range={"distance_m": 1.11})
    result = characterized(keys)
    # Magnitudes alone show half of an error's power, and the elements fade towards 80°.
    assert -12 < far_error_db(keys, result, {"steer_deg": 20}) - result["floor_db"] < 0


@pytest.mark.slow
def test_an_echo_is_gated_out_or_else_fitted():
    gate = {"band_hz": [2.6e9, 3.4e9], "points": 31}
    gated = line(8, ECHO, range={"distance_m": 1, "gate": gate})
    result, ungated = characterized(gated), characterized(line(8, ECHO))
    assert far_error_db(gated, result) < -48 and result["echoes"] == []
    assert far_error_db(gated, ungated) < -45
    assert ungated["echoes"][0]["azimuth_deg"] == pytest.approx(40, abs=2)
    assert ungated["echoes"][0]["level_db"] == pytest.approx(-15, abs=2)
    assert ungated["floor_db"] > result["floor_db"] + 5 and "absorber" in ungated["floor_limit"]


REAL_LAB = {
    "state_phase_rms_deg": 3,
    "state_gain_rms_db": 0.4,
    "compression_db": 0.5,
    "edge_db": -22,
    "tilt_deg": [1.2, 0, 0],
    "play_deg": 0.25,
    "cable_flex_deg": 4,
    "echoes": [
        {"level_db": -21, "azimuth_deg": -48, "extra_m": 2},
        {"level_db": -26, "azimuth_deg": 65, "extra_m": 3},
    ],
}


@pytest.mark.parametrize("has_phase", [True, False])
@pytest.mark.slow
def test_a_real_lab_takes_a_second_pass_and_its_floor_is_true(has_phase):
    receiver = {} if has_phase else {"driver": "power", "read": "READ?"}
    tables = {"receiver": receiver, "positioner": {"driver": "rotctld"}}
    keys = line(10, REAL_LAB, range={"distance_m": 1.11}, **tables)
    with served(keys) as client:
        first = client.characterize(dry_run=True)["estimate"]
        result = client.characterize()
    assert (
        1.5 * first["samples"] < result["readings"] <= first["samples"] + first["further_samples"]
    )
    error_db = rms_db(
        far_error_db(keys, result, NULLED | {"steer_deg": each}) for each in (-15, 25)
    )
    assert error_db < -44 and result["floor_db"] == pytest.approx(error_db, abs=7)
    assert [each["azimuth_deg"] for each in result["echoes"][:2]] == pytest.approx([-48, 65], abs=3)
    found = result["radiation"]["found"]
    assert found["play"] == pytest.approx([0.25], abs=0.05)
    if has_phase:
        assert found["tilt_deg"][0] == pytest.approx(1.2, abs=0.3)


@pytest.mark.slow
def test_a_phaser_on_a_turntable():
    keys = line(8, {"leakage_db": None}, positioner={"driver": "rotctld"})
    keys |= {"frequency_hz": 10.5e9, "phase_shifter": {"bits": 7, "direction": "advance"}}
    keys |= {role: {"driver": "phaser"} for role in ("beamformer", "receiver")}
    with served(keys) as client:
        result = client.characterize(effort=0.5)
        run = client.measure(NULLED, angles_deg=ANGLES[::2], quantizer="round")["run"]
        compared = client.comparison(run)
    assert result["trusted"] and "at -14 dB" in result["effects"]["coupling"]
    assert compared["verdict"] == "pass" and compared["stray_signal_db"] < -45


@pytest.mark.slow
def test_a_fit_that_fails_names_its_cause_and_keeps_its_readings(tmp_path):
    with served(line(6, {"noise_db": 0}), state_dir=tmp_path) as client:
        failed = client.characterize()
        assert not failed["trusted"] and "mostly noise" in failed["warnings"][-1]
        assert client.characterize(resume=True, dry_run=True)["estimate"]["samples"] == 0
        assert client.characterize(resume=True)["check_error_db"] == failed["check_error_db"]


@pytest.mark.parametrize(
    ("positioner", "tables", "polarizations"),
    [
        ({"mount": "az_over_el"}, {"receiver": TWO_PORTS}, 2),
        ({"mount": "el_over_az", "driver": "grbl"}, {}, 1),
        ({"mount": "roll_over_az"}, {"receiver": TWO_PORTS}, 2),
        ({"mount": "az_over_el", "probe": {"driver": "rotctld"}}, {}, 2),
        (
            {"mount": "scanner", "driver": "grbl"}
            | {axis: {"min_mm": -900, "max_mm": 900} for axis in "xy"},
            {"receiver": TWO_PORTS, "range": {"distance_m": 0.3}},
            2,
        ),
    ],
)
@pytest.mark.slow
def test_a_panel_on_each_mount(positioner, tables, polarizations):
    is_scanner = positioner["mount"] == "scanner"
    errors = {"slant_deg": 20 * (polarizations == 2)} | (
        {"probe_distance_m": 0.3, "offset_m": [0.01, -0.02, 0]} if is_scanner else {}
    )
    keys = line([3, 3], errors, positioner=positioner, **tables)
    result = characterized(keys)
    assert result["trusted"] and result["coverage"]["polarizations"] == polarizations
    # One port on this mount shows the whole field only in the principal planes.
    for phi in (0, 50 if polarizations == 2 else 90):
        beam = {"steer_deg": [20, phi]}
        assert far_error_db(keys, result, beam, phi, angles=np.arange(-60, 61, 4.0)) < -42


@pytest.mark.slow
def test_a_band_is_covered_and_no_more():
    keys = line(6, {"delay_rms_s": 5e-11})
    result = characterized(keys, frequencies_hz=[2.9e9, 3.1e9])
    assert result["coverage"]["frequencies_hz"] == [2.9e9, 3e9, 3.1e9]
    assert max(far_error_db(keys, result, hertz=each) for each in (2.9e9, 3.05e9)) < -48
    with pytest.raises(beamctl.InputError, match=r"3\.2 GHz"):
        beamctl.plan({"search": {"band_hz": [2.9e9, 3.2e9]}}, keys, calibration=result)


def test_a_beam_outside_what_was_covered_is_warned_of():
    keys = line(positioner={"min_deg": -40, "max_deg": 40})
    result = characterized(keys)
    assert result["coverage"]["azimuth_deg"] == pytest.approx([-43, 43], abs=3)
    said = [
        " ".join(beamctl.plan(beam, keys, calibration=result, quantizer="round").warnings)
        for beam in ({"steer_deg": 20}, {"steer_deg": 60}, {"nulls": [{"direction_deg": -65}]})
    ]
    assert ["not characterized" in each for each in said] == [False, True, True]


def test_dead_and_weak_channels_are_named():
    keys = line(12, {"dead_elements": [2], "gain_rms_db": 3.5, "coupling_db": None, "seed": 5})
    loaded, zeros = read_bench(keys), {"phase": [0] * 12, "attenuator": [0] * 12}
    levels = np.delete(db(Physics(loaded.array, loaded.keys.simulation).excitation(zeros, 3e9)), 2)
    weak = np.delete(np.arange(12), 2)[levels < np.median(levels) - 5].tolist()
    result = characterized(keys)
    assert (result["dead_elements"], result["weak_elements"]) == ([2], weak) and weak
    assert result["trusted"] and len(result["warnings"]) == 2


def test_a_poor_fit_does_not_become_active():
    with served(
        line(errors={"swapped_elements": [[0, 7], [1, 5], [2, 4]], "noise_db": -3})
    ) as client:
        result = client.characterize()
        assert (result["trusted"], result["active"]) == (False, False)
        assert client.status()["calibration"] is None and "over the limit" in result["warnings"][-1]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"positioner": {"mount": "roll_over_az"}}, "turns its polarisation"),
        ({"positioner": {"driver": "none"}}, "needs a turntable"),
    ],
)
def test_a_bench_that_cannot_is_told_why(tables, words):
    with pytest.raises(beamctl.InputError, match=words):
        characterized(line(**tables))


@pytest.mark.slow
def test_it_is_aborted_and_resumed_after_a_restart(tmp_path):
    keys = line(errors={"speed": 300, "drift_db_per_hour": 0.5})
    with served(keys, state_dir=tmp_path) as client:
        whole = client.characterize(dry_run=True)["estimate"]["samples"]
        job = client.characterize(wait=False)

        def abort_midway(stage, done, total):
            if done > total / 3:
                client.abort()

        with pytest.raises(beamctl.BeamctlError, match="--resume"):
            client.wait(job, progress=abort_midway)
        assert client.status()["calibration"] is None
    with served(keys, state_dir=tmp_path) as client:
        left = client.characterize(resume=True, dry_run=True, zeroed=True)["estimate"]["samples"]
        result = client.characterize(resume=True, zeroed=True)
        with pytest.raises(beamctl.InputError, match="leave out --resume"):
            client.characterize(resume=True)
    assert 0 < left < 0.75 * whole == 0.75 * result["readings"]
    assert far_error_db(keys, result) < -52


@pytest.mark.parametrize(
    "beam",
    [
        NULLED,
        {"method": "convex", "steer_deg": 15, "nulls": NULLED["nulls"]},
        {"method": "phase_only", "steer_deg": 15, "nulls": NULLED["nulls"]},
    ],
    ids=["taper", "convex", "phase_only"],
)
def test_each_method_puts_its_null_in_the_true_far_field(known, beam):
    keys, _, result = known
    plan = beamctl.plan(beam, keys, calibration=json.loads(json.dumps(result)))
    assert true_null_db(keys, plan.to_dict()["quantized"]) < -50


def test_a_taper_keeps_its_level_on_coupled_elements(known):
    keys, _, result = known
    beam = {"steer_deg": 10, "taper": {"kind": "chebyshev", "sidelobe_db": -30}}
    ideal, coupled = (beamctl.plan(beam, keys, calibration=each) for each in (None, result))
    unmatched = replace(coupled.ideal.pattern, weights=ideal.ideal.weights)
    meant, *cuts = (
        np.abs(each.cut(ANGLES)) for each in (ideal.ideal.pattern, coupled.ideal.pattern, unmatched)
    )
    matched_db, unmatched_db = (
        db(np.abs(each / each.max() - meant / meant.max()).max()) for each in cuts
    )
    assert matched_db < -45 < -35 < unmatched_db


@pytest.mark.slow
def test_a_run_is_compared_with_it_and_a_later_fault_is_named(known):
    keys, _, result = known
    verdicts = []
    for dead in ([], [3]):
        with served(
            keys | {"simulation": keys["simulation"] | {"dead_elements": dead, "leakage_db": None}}
        ) as client:
            client.use_calibration(result)
            run = client.measure(NULLED, angles_deg=ANGLES, quantizer="round")["run"]
            verdicts.append(client.comparison(run))
    sound, broken = verdicts
    assert sound["verdict"] == "pass" and sound["stray_signal_db"] < -52
    assert ("dead_element", [3]) in [
        (each["kind"], each["elements"]) for each in broken["findings"]
    ]


@pytest.mark.slow
def test_refining_mends_the_far_field_of_an_array_that_has_drifted():
    keys = line(12, {"leakage_db": None})
    result = characterized(keys)
    drift = np.exp(np.random.default_rng(0).normal(0, 0.04, (12, 2)) @ [0.5, 1j])
    gains = np.array(result["gains"]) @ [1, 1j] * drift
    with served(keys) as client:
        client.use_calibration(result | {"gains": np.stack([gains.real, gains.imag], -1).tolist()})
        before = true_null_db(keys, client.apply(NULLED)["quantized"])
        refined = client.refine(NULLED)
    after = true_null_db(keys, refined["plan"]["quantized"])
    assert after < refined["at_worst_db"] < before
    # So near, the probe sees the null filled in, and must not be believed.
    assert refined["measured"][0]["at_probe_db"] > max(after + 10, refined["far_field_db"])
    assert refined["far_field_db"] >= refined["uncertainty_db"]


@pytest.mark.slow
def test_refining_without_a_gate_says_where_its_figure_holds():
    # With the probe in the null, the beam lights the wall.
    echoes = [{"level_db": -32, "azimuth_deg": 55, "extra_m": 2.5}]
    keys = fast_bench(12, 5, {"gain_rms_db": 0.5, "echoes": echoes}, element=COSINE)
    with served(keys) as client:
        refined = client.refine(NULLED)
    assert refined["level_db"] < -55 < -45 < true_null_db(keys, refined["plan"]["quantized"])
    assert refined["far_field_db"] is None
    assert "only at the probe, in this room" in refined["warnings"][0]


def test_the_exported_patterns_sum_to_the_plan_and_can_be_fitted_again(known, tmp_path):
    keys, _, result = known
    table = beamctl.export(result, tmp_path / "elements.csv", pattern=True)
    lines = [each for each in table.read_text("utf-8-sig").splitlines() if each[0] != "#"]
    rows = np.genfromtxt(lines, delimiter=",", names=True)
    fields = (rows["re"] + 1j * rows["im"]).reshape(8, -1)
    codes = {"phase_codes": [0] * 8, "attenuator_codes": [0] * 8}
    true, summed = true_cut(keys, codes, rows["azimuth_deg"][: fields.shape[1]]), abs(fields.sum(0))
    assert db(np.abs(summed / summed.max() - true / true.max()).max()) < -40
    again = beamctl.characterize(table, bench(8, 5, element=COSINE))
    patterns = [
        np.abs(
            beamctl.plan({"method": "codes"} | codes, keys, calibration=each)
            .predicted()
            .cut(ANGLES)
        )
        for each in (result, again)
    ]
    assert patterns[0] / patterns[0].max() == pytest.approx(
        patterns[1] / patterns[1].max(), abs=2e-3
    )


@pytest.mark.slow
def test_a_panel_exports_as_an_hfss_set(tmp_path):
    keys = line([3, 2], positioner={"mount": "az_over_el"}, receiver=TWO_PORTS)
    result = characterized(keys)
    index = beamctl.export(result, tmp_path / "set.txt", pattern=True)
    codes = {"method": "codes", "phase_codes": [0] * 6, "attenuator_codes": [0] * 6}
    imported = beamctl.plan(codes, bench([3, 2], 5, element={"file": str(index)})).predicted()
    # A set is read as its Ludwig co-polar part, which farther out is less than the whole field.
    angles = np.arange(-40, 41, 5.0)
    own = beamctl.plan(codes, keys, calibration=result).predicted()
    got, meant = (np.abs(each.cut(angles, 30)) for each in (imported, own))
    assert got / got.max() == pytest.approx(meant / meant.max(), abs=0.01)
    assert far_error_db(keys, result, codes, 30, angles=angles) < -42


def neighbourly(size):
    apart = np.abs(np.subtract.outer(range(size), range(size)))
    return 0.25 * np.exp(-1j * (np.pi * apart + 0.6)) / np.maximum(apart, 1) ** 2


def test_measured_cuts_in_a_folder(cli, saved, tmp_path):
    rng, angles, positions = (
        np.random.default_rng(1),
        np.arange(-85, 86, 5),
        np.arange(6) / 2 - 1.25,
    )
    currents = (np.eye(6) - neighbourly(6)) * np.exp(rng.normal(0, 0.2, (6, 2)) @ [0.5, 1j])[
        :, None
    ]
    places, element = np.column_stack([positions, np.zeros(6)]), np.cos(np.radians(angles))
    (tmp_path / "cuts").mkdir()
    for number, own in enumerate(currents, 8):
        field = plain_sum(places, own, sine(angles)) * element
        rows = np.column_stack([angles, db(field), np.angle(field, deg=True)])
        header = "angle_deg,level_db,phase_deg"
        np.savetxt(
            tmp_path / f"cuts/el{number}.csv", rows, delimiter=",", header=header, comments=""
        )
    file = saved("b.json", bench(6, element=COSINE))
    assert cli("characterize", "--from", "cuts", "--bench", file, "--out", "c.json").code == 0
    plan = beamctl.plan(NULLED, tmp_path / "b.json", calibration=tmp_path / "c.json")
    drives = plan.ideal.weights / (
        np.array(json.loads((tmp_path / "c.json").read_text())["channels"]) @ [1, 1j]
    )
    null, peak = np.abs(plain_sum(places, drives @ currents, sine([-40, 15])))
    assert db(null / peak) < -55
    (tmp_path / "cuts/el8.csv").write_text(
        "angle_deg,level_db\n" + "\n".join(f"{a},0" for a in angles)
    )
    refused = cli("characterize", "--from", "cuts", "--bench", file)
    assert refused.code == 2 and "el8.csv has no phase" in refused.err


def write_network(path, scattering):
    rows = [" ".join(f"{each.real} {each.imag}" for each in row) for row in scattering]
    path.write_text(
        "# GHz S RI R 50\n" + "".join(f"{f} " + "\n".join(rows) + "\n" for f in (2.9, 3.1))
    )
    return str(path)


@pytest.mark.parametrize(("radiates", "sign"), [("current", -1), ("voltage", 1)])
def test_an_s_matrix_gives_the_pattern_and_the_active_reflections(tmp_path, radiates, sign):
    scattering = neighbourly(4) + np.diag([0.1, 0, 0.05j, 0]) + 0.03 * np.eye(4, k=1)
    array = {"s_matrix": write_network(tmp_path / "a.s4p", scattering), "radiates": radiates}
    plan = beamctl.plan({"steer_deg": 25}, bench(4, array=array))
    waves = plan.ideal.weights
    true = np.abs(
        plain_sum(plan.positions_wavelengths, waves + sign * scattering @ waves, sine(ANGLES))
    )
    predicted = np.abs(plan.predicted().cut(ANGLES))
    assert predicted / predicted.max() == pytest.approx(true / true.max(), abs=1e-4)
    reflections = np.array(plan.figures["active_reflections"]) @ [1, 1j]
    assert reflections == pytest.approx(scattering @ waves / waves, abs=1e-4)


def test_scan_blindness_is_warned_of(tmp_path):
    # A surface wave: the reflections add up where the beam's phase step matches its own.
    apart = np.abs(np.subtract.outer(range(12), range(12)))
    scattering = 0.14 * np.cos(np.pi * sine(50) * apart)
    array = {"s_matrix": write_network(tmp_path / "a.s12p", scattering), "radiates": "current"}
    said = [
        " ".join(beamctl.plan({"steer_deg": each}, bench(12, array=array)).warnings)
        for each in (10, 50)
    ]
    assert ["scan blindness" in each for each in said] == [False, True]


@pytest.mark.slow
def test_a_study_starts_from_it(known, tmp_path):
    keys, _, result = known
    beamctl.export(result, tmp_path / "c.json")
    spec = {"bench": keys, "beam": NULLED, "sweep": {"phase_bits": [4, 5]}, "trials": 5}
    rows = beamctl.study(spec | {"calibration": str(tmp_path / "c.json")}).rows
    planned = beamctl.plan(NULLED, keys, calibration=result).quantized.metrics.sidelobe_db
    assert rows[1]["sidelobe_db_p50"] == pytest.approx(planned, abs=0.1)
