"""Whole runs on simulated ranges, whose truth is summed apart from the prediction."""

import numpy as np
import pytest

import beamctl
from support import TAYLOR, bench, db, fast_bench, spherical_frame

BEAM = {"steer_deg": {"azimuth": 20, "elevation": -12}}
ROUND = {"quantizer": "round"}
TWO_PORTS = {"channels": {"v": "S21", "h": "S31"}}
COSINE = {"pattern": "cosine"}
ANGLES = range(-48, 49, 6)
TRAVEL = {"min_mm": -600, "max_mm": 600}
TEXT = {
    "driver": "text",
    "move": "GO {x:.1f} {y:.1f}",
    "position": "AT?",
    "position_reply": "{x:.1f} {y:.1f}",
    "stop": "HALT",
    "reply": "OK",
    "boot_s": 0,
}
ECHO = {"level_db": -15, "azimuth_deg": 40, "extra_m": 2.2}
GATE = {"band_hz": [2.6e9, 3.4e9], "points": 51}


def panel(mount="az_over_el", simulation=None, positioner=None, **tables):
    positioner = {"mount": mount} | (positioner or {})
    return fast_bench([5, 4], 5, simulation, element=COSINE, positioner=positioner, **tables)


def served(keys, **options):
    return beamctl.local_daemon(keys, simulate=True, **options)


def measured(client, *beams, **options):
    return client.comparison(client.measure(*beams, **ROUND, **options)["run"])


def kinds(result):
    return [each["kind"] for each in result["findings"]]


def peak_of(result, side="measured"):
    return result[side]["azimuth_deg"], result[side]["elevation_deg"]


@pytest.mark.parametrize(
    ("mount", "positioner", "stops"),
    [
        (
            "az_over_el",
            {"elevation": {"boresight_deg": 30, "reverse": True}},
            {"elevations_deg": ANGLES},
        ),
        ("el_over_az", {"driver": "grbl", "cut_phi_deg": 30}, {"elevations_deg": ANGLES}),
        ("roll_over_az", {"roll": {"driver": "ets_lindgren"}}, {"rolls_deg": range(-90, 90, 10)}),
        ("az_over_el", {}, {"principal": True}),
        ("roll_over_az", {}, {"principal": True}),
    ],
)
@pytest.mark.slow
def test_every_mount_finds_the_beam_and_its_polarization(lab, mount, positioner, stops):
    keys = panel(
        mount,
        {"slant_deg": 10},
        positioner,
        receiver=TWO_PORTS,
        range={"distance_m": 30, "offset_m": [0.02, 0, 0.05]},
    )
    rig = lab(keys)
    result = rig.archive.comparison(rig.measure(BEAM, angles_deg=ANGLES, **stops))
    truth = beamctl.plan(BEAM, keys, **ROUND).quantized.metrics.peak_deg
    toward, v, h = spherical_frame(*peak_of(result))
    theta, phi = np.radians(truth)
    assert toward[:2] == pytest.approx(
        np.sin(theta) * np.array([np.cos(phi), np.sin(phi)]), abs=0.004
    )
    current = np.array([np.sin(np.radians(10)), np.cos(np.radians(10)), 0])
    assert result["measured"]["cross_polarization_db"] == pytest.approx(
        db(h @ current / (v @ current)), abs=0.2
    )
    assert result["stray_signal_db"] < -80 and result["findings"] == []


@pytest.mark.parametrize("mount", ["az_over_el", "el_over_az", "roll_over_az"])
@pytest.mark.slow
def test_a_cut_in_any_plane(lab, mount):
    rig = lab(panel(mount, receiver=TWO_PORTS))
    result = rig.archive.comparison(
        rig.measure({"steer_deg": [25, 40]}, planes_deg=[40], angles_deg=range(-80, 81, 4))
    )
    assert (result["layout"], result["phi_deg"]) == ("cut", 40)
    assert result["stray_signal_db"] < -70 and result["measured"]["peak_deg"] == pytest.approx(
        23, abs=2
    )
    assert (
        rig.archive.comparison(
            rig.measure({"steer_deg": 0}, planes_deg=[0, 45, 90], angles_deg=ANGLES)
        )["layout"]
        == "cuts"
    )


def test_a_rolling_probe_gives_what_two_channels_do(lab):
    errors, figures = {"slant_deg": 70, "ellipticity_deg": 10, "phase_rms_deg": 5}, []
    for tables in ({"receiver": TWO_PORTS}, {"positioner": {"probe": {"driver": "rotctld"}}}):
        rig = lab(panel(simulation=errors, **tables))
        figures.append(
            rig.archive.comparison(rig.measure({"steer_deg": 0}, angles_deg=ANGLES))["measured"]
        )
    assert figures[0] == pytest.approx(figures[1], abs=1e-6)
    assert figures[0]["axial_ratio_db"] == pytest.approx(-db(np.tan(np.radians(10))), abs=0.05)
    assert (figures[0]["tilt_deg"], figures[0]["co_polarization"]) == (
        pytest.approx(70, abs=0.1),
        "h",
    )


def test_one_port_on_a_roll_mount_is_warned_of():
    with served(panel("roll_over_az")) as client:
        warnings = client.measure(BEAM, rolls_deg=[0, 45, 90], dry_run=True, **ROUND)["warnings"]
    assert any("turns its polarisation" in each for each in warnings)


def test_a_raster_is_short_and_its_time_is_known_beforehand(lab):
    keys = panel(
        positioner={"driver": "grbl", "elevation": {"driver": "grbl", "speed_deg_per_s": 1}}
    )
    with served(keys) as client:
        options = {"angles_deg": range(-30, 31, 10), "elevations_deg": [20, -20, 0], **ROUND}
        estimate = client.measure(BEAM, dry_run=True, **options)["estimate"]
        assert client.runs() == [] and client.status()["position"] == {
            "azimuth": None,
            "elevation": None,
        }
    rig = lab(keys)
    columns = rig.readings(rig.measure(BEAM, **options))
    travel = [np.abs(np.diff(columns[axis])).sum() for axis in ("azimuth_deg", "elevation_deg")]
    assert travel == [180, 40]
    assert estimate["seconds"] == pytest.approx(rig.truth.clock.now(), rel=0.2)


def test_limits_and_a_jam_hold_for_the_second_axis(lab):
    rig = lab(panel(positioner={"elevation": {"min_deg": -20, "max_deg": 45}}))
    with pytest.raises(beamctl.InputError, match=r"elevations: -30° .* limits of -20° to 45°"):
        rig.measure(BEAM, elevations_deg=[-30, 0, 30])
    assert rig.truth.true_axes() == {"azimuth": 0, "elevation": 0}
    rig.truth.turntables["elevation"].jammed = True
    with pytest.raises(beamctl.HardwareError, match="elevation axis is at 0°"):
        rig.measure(BEAM, angles_deg=ANGLES, elevations_deg=[0, 10, 20])
    rig.truth.turntables["elevation"].jammed = False
    rig.resume(1)
    assert rig.archive.comparison(1)["stray_signal_db"] < -45


@pytest.mark.slow
def test_a_near_probe_is_predicted_and_its_effect_is_told():
    errors = {
        "gain_rms_db": 1,
        "phase_rms_deg": 10,
        "probe_distance_m": 1.2,
        "offset_m": [0.03, 0, 0.1],
    }
    # From 1.2 m, this null is filled to about -30 dB, whichever codes the search picks.
    beam = {"steer_deg": 20, "taper": TAYLOR, "nulls": [{"direction_deg": -24, "depth_db": -45}]}
    results = []
    for tables in ({}, {"range": {"distance_m": 1.2, "offset_m": [0.03, 0, 0.1]}}):
        with served(fast_bench(16, 6, errors, element=COSINE, **tables)) as client:
            warnings = client.calibrate()["warnings"]
            results.append(
                (
                    warnings,
                    client.comparison(client.measure(beam, angles_deg=range(-80, 81, 2))["run"]),
                )
            )
            refined = client.refine(beam) if tables else None
    (warned, unaware), (unwarned, aware) = results
    assert "as if the probe were about 1.1 m away" in warned[0] and not unwarned
    assert aware["stray_signal_db"] < -80 < -45 < unaware["stray_signal_db"]
    assert (aware["verdict"], kinds(aware)) == ("pass", ["near_probe"])
    assert aware["far_field"]["sidelobe_db"] < -27 < aware["measured"]["sidelobe_db"]
    assert aware["checks"][0]["met"] is None and "too near" in aware["checks"][0]["advice"]
    assert refined["met"] is None and "too near" in refined["warnings"][0]


def test_a_near_probe_that_the_bench_leaves_out_is_named(lab):
    rig = lab(fast_bench(16, 5, {"probe_distance_m": 1.5, "noise_db": -40}, element=COSINE))
    [finding, *_] = rig.archive.comparison(rig.measure({"taper": TAYLOR}))["findings"]
    assert finding["kind"] == "near_probe" and "about 1.5 m away" in finding["message"]


@pytest.mark.slow
def test_a_live_gate_keeps_the_raw_sweeps(tmp_path):
    errors = {"echoes": [ECHO], "leakage_db": -25, "gain_rms_db": 1, "phase_rms_deg": 20}
    with served(fast_bench(8, 5, errors, element=COSINE, range={"gate": GATE})) as client:
        client.calibrate()
        number = client.measure({"steer_deg": 10}, angles_deg=range(-80, 81, 4), **ROUND)["run"]
        gated, plain = client.comparison(number), client.comparison(number, gate=False)
        run, record = beamctl.Run.open(client), client.run(number, readings=True)
    assert gated["stray_signal_db"] < -55 < -30 < plain["stray_signal_db"]
    assert {round(each["extra_m"]): each["is_leakage"] for each in gated["gate"]["echoes"]} == {
        -6: True,
        2: False,
    }
    assert run.readings.shape == (41, 1, 51, 1) and run.gated().readings.shape == (41, 1, 1, 1)
    assert record["readings"]["gated_re"][25::51] == pytest.approx(
        run.gated().readings.real.ravel()
    )
    assert len(run.plot().lines) == 2
    tables = [beamctl.export(each, tmp_path / "a.csv").read_text() for each in (run, record)]
    assert tables[0] == tables[1]
    beamctl.export(run, tmp_path / "gate.png", figure="gate")


def test_a_wideband_run_is_gated_afterwards(lab):
    rig = lab(fast_bench(8, 5, {"echoes": [ECHO]}, element=COSINE))
    run = rig.measure(
        {"steer_deg": 0},
        angles_deg=range(-80, 81, 8),
        frequencies_hz=np.linspace(2.6e9, 3.4e9, 41).tolist(),
    )
    plain, gated = (
        rig.archive.comparison(run, gate=gate)["comparisons"][20] for gate in (None, True)
    )
    assert gated["stray_signal_db"] < -55 < -30 < plain["stray_signal_db"]


@pytest.mark.slow
def test_a_reference_gives_gain_scan_loss_and_eirp(tmp_path):
    """Twenty elements of 5 dBi, fed in phase, give 5 dBi + 13 dB less what the attenuators burn."""
    keys = panel(
        receiver=TWO_PORTS,
        range={"distance_m": 1.0, "offset_m": [0, 0, 0.1]},
        array={"input_power_dbm": 7},
    )
    (table := tmp_path / "horn.csv").write_text("Frequency (GHz),Gain (dBi)\n2,12\n4,16\n")
    beams = [
        {"steer_deg": angle, "taper": TAYLOR | {"sidelobe_db": -20, "nbar": 2}} for angle in (0, 40)
    ]
    with served(keys, state_dir=tmp_path) as client:
        assert "realized_gain_dbi" not in measured(client, beams[0], angles_deg=ANGLES)["measured"]
        assert client.reference(table)["gains_dbi"] == [14]
        rows = measured(client, *beams, angles_deg=range(-80, 81, 4))["comparisons"]
        pattern = beamctl.Run.open(client).pattern(0)
        quieter = measured(client, beams[0], angles_deg=ANGLES, power_dbm=-20)
        elsewhere = measured(client, beams[0], angles_deg=ANGLES, frequencies_hz=[3.1e9])
    truths = []
    for row, beam in zip(rows, beams, strict=True):
        far = np.abs(
            beamctl.plan(beam, keys, **ROUND).predicted().cut(np.arange(-60, 60, 0.05))
        ).max()
        truths.append(5 + db(far / 20**0.5))
        assert row["measured"]["realized_gain_dbi"] == pytest.approx(truths[-1], abs=0.03)
        assert row["measured"]["eirp_dbm"] == pytest.approx(truths[-1] + 7, abs=0.03)
    assert rows[1]["measured"]["scan_loss_db"] == pytest.approx(truths[0] - truths[1], abs=0.02)
    assert pattern["realized_gain_dbi"].max() == pytest.approx(
        truths[0] - rows[0]["measured"]["gain_correction_db"], abs=0.03
    )
    assert "stale_reference" in kinds(quieter) and "reference" in kinds(elsewhere)
    assert not {"realized_gain_dbi"} & {*quieter["measured"], *elsewhere["measured"]}
    with served(keys, state_dir=tmp_path) as client:
        assert client.status()["gain_reference"]["id"] == 1
    with served(keys | {"range": {"distance_m": 2.0}}, state_dir=tmp_path) as client:
        assert "range.distance_m" in client.status()["gain_reference"]["stale"]


def test_a_reference_in_the_noise_is_refused():
    with served(fast_bench(8, 5, {"noise_db": 10})) as client:
        with pytest.raises(beamctl.InputError, match="in the noise"):
            client.reference(5)
        with pytest.raises(beamctl.InputError, match="covers 1 GHz to 2 GHz, not 3 GHz"):
            client.reference({1e9: 10, 2e9: 12})
        assert client.status()["gain_reference"] is None


def test_a_plan_shows_what_its_taper_costs_in_gain():
    weights = np.array([0.5, 1, 1, 0.5])
    keys = bench(4, array={"input_power_dbm": 10})
    gain = beamctl.plan({"method": "weights", "weights": weights}, keys).to_dict()["ideal"]["gain"]
    assert gain == pytest.approx(
        {
            "directivity_cost_db": -10 * np.log10(9 / 10),
            "gain_cost_db": -db(3 / 4),
            "lossless_gain_dbi": db(3 / 2),
            "lossless_eirp_dbm": db(3 / 2) + 10,
        },
        abs=1e-3,
    )


@pytest.mark.parametrize("driver", [{"driver": "grbl"}, TEXT])
@pytest.mark.slow
def test_a_planar_scan_gives_the_far_field(driver, tmp_path):
    positioner = driver | {"x": TRAVEL | {"centre_mm": 40}, "y": TRAVEL | {"reverse": True}}
    keys = panel(
        "scanner",
        {"gain_rms_db": 1, "phase_rms_deg": 20},
        positioner,
        receiver=TWO_PORTS,
        range={"distance_m": 0.3, "offset_m": [0.02, -0.03, 0]},
    )
    with served(keys) as client:
        client.calibrate()
        result = measured(client, BEAM, x_mm=range(-480, 481, 80), y_mm=range(-480, 481, 80))
        run, report = beamctl.Run.open(client), client.report(1)
        assert client.measure(BEAM, dry_run=True, **ROUND)["estimate"]["stops"] > 400
    assert (result["verdict"], result["scan"]["method"]) == ("pass", "sources")
    assert result["stray_signal_db"] < -38 and result["pointing_error_deg"] < 0.3
    assert "The scan and the aperture" in report
    for figure in ("aperture", "map", "cut"):
        beamctl.export(run, tmp_path / f"{figure}.png", figure=figure)
    scan = beamctl.export(run, tmp_path / "far.csv", pattern=True)
    assert {"azimuth_deg", "difference_db", "cross_db"} <= set(
        scan.read_text("utf-8-sig").splitlines()[0].split(",")
    )


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"positioner": {"mount": "az_on_el"}}, "did you mean `az_over_el`"),
        ({"positioner": {"elevation": {"max_deg": 10}}}, "set `mount`"),
        (
            {"positioner": {"mount": "az_over_el", "driver": "ets_lindgren"}},
            "a `driver` of its own",
        ),
        (
            {"positioner": {"mount": "az_over_el", "elevation": {"max": 1}}},
            "positioner.elevation: unknown key `max`",
        ),
        (
            {"positioner": {"mount": "az_over_el", "driver": "grbl", "elevation": {"axis": "X"}}},
            "its own of X, Y and Z",
        ),
        ({"positioner": {"mount": "scanner"}}, "positioner.x: min_mm"),
        ({"positioner": {"mount": "scanner", "x": TRAVEL, "y": TRAVEL}}, "range.distance_m"),
        (
            {"positioner": TEXT | {"mount": "scanner", "move": "GO {x}", "x": TRAVEL, "y": TRAVEL}},
            "leaves out the y axis",
        ),
        ({"positioner": {"probe": {}}, "receiver": TWO_PORTS}, "both polarisations already"),
        ({"receiver": {"channels": {"v": "S21", "h": "S21"}}}, "its own parameter"),
        ({"range": {"distance_m": 2, "offset_m": [0, 0, 80]}}, "check the units"),
        ({"range": {"gate": {"band_ghz": [1, 2]}}}, "without 3 GHz"),
        ({"range": {"gate": {"band_ghz": [1, 9], "points": 11}}}, "sweep more points"),
        ({"range": {"gate": GATE}, "receiver": {"driver": "power", "read": "R?"}}, "with phase"),
    ],
)
def test_a_range_that_cannot_be_is_refused(tables, words):
    with pytest.raises(beamctl.InputError, match=words):
        beamctl.load_bench(bench(8, 4, **tables))
