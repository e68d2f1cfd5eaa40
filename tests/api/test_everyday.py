"""Monopulse figures, looking after runs, notebooks, and the shipped examples."""

import io
import runpy

import numpy as np
import pytest
from matplotlib.figure import Figure

import beamctl
from support import ROOT, TAYLOR, bench, fast_bench

MARKUP, ROUND = "<b>$x$</b>", {"quantizer": "round"}
DIFFERENCE = {"taper": {"kind": "bayliss", "sidelobe_db": -25}}


def test_a_split_line_has_the_textbooks_tangent():
    halves = {"method": "weights", "weights": [-1] * 8 + [1] * 8}
    result = beamctl.monopulse(*(beamctl.plan(each, bench(16)) for each in (halves, {})))
    phases = 4 * np.pi * np.sin(np.radians(result["angles_deg"]))
    assert result["ratio"] == pytest.approx(np.tan(phases), abs=1e-4)
    assert result["slope_per_deg"] == pytest.approx(4 * np.pi * np.pi / 180, rel=1e-4)
    assert result["normalized_slope"] == pytest.approx(1.39, abs=0.01)
    assert abs(result["boresight_error_deg"]) < 1e-4 and result["null_depth_db"] < -100


@pytest.mark.parametrize(
    "receiver",
    [{}, {"receiver": {"driver": "power", "read": "READ?"}, "positioner": {"driver": "rotctld"}}],
)
def test_a_measured_pair_shows_a_turntables_offset(receiver, cli):
    keys = fast_bench(16, 6, {"turntable_offset_deg": 0.4}, **receiver)
    with beamctl.local_daemon(keys, simulate=True) as client:
        client.measure({"taper": TAYLOR}, DIFFERENCE, angles_deg=range(-15, 16), **ROUND)
        result = cli("monopulse", "--run", 1, "--url", client.url, "--plot", "m.png", "--json").json
    planned = beamctl.monopulse(
        *(beamctl.plan(b, keys, **ROUND) for b in ({"taper": TAYLOR}, DIFFERENCE))
    )
    assert abs(result["boresight_error_deg"]) == pytest.approx(0.4, abs=0.02)
    assert result["slope_per_deg"] == pytest.approx(planned["slope_per_deg"], rel=0.02)


def test_a_pair_in_elevation(cli, saved):
    files = [
        saved("s.json", {"taper": TAYLOR}),
        saved("d.json", {"taper": DIFFERENCE["taper"] | {"axis": "y"}}),
    ]
    own = cli(
        "monopulse",
        *files,
        "--bench",
        saved("b.json", bench([8, 8])),
        "--steer",
        "az=20,el=10",
        "--json",
    ).json
    assert (own["axis"], own["null_deg"]) == ("elevation", pytest.approx(10, abs=1e-3))


@pytest.mark.slow
def test_runs_are_named_found_compared_and_deleted(cli, tmp_path, monkeypatch):
    for dead in ([5], []):
        with beamctl.local_daemon(
            fast_bench(16, 5, {"dead_elements": dead}), state_dir=tmp_path
        ) as client:
            client.measure({"taper": TAYLOR}, name="panel", **ROUND)
    with beamctl.local_daemon(fast_bench(16), state_dir=tmp_path) as client:
        url = ("--url", client.url)
        assert [each["verdict"] for each in cli("runs", *url, "--json").json["runs"]] == [
            "pass",
            "fail",
        ]
        assert (
            cli(
                "run", "edit", 1, "--notes", "Before 100% Repair", "--tag", "a", "--tag", "b", *url
            ).code
            == 0
        )
        client.edit_run(1, name="old", remove_tags=["a"])
        [found] = client.runs(search="repair 100% OLD")
        assert (found["tags"], found["verdict"]) == (["b"], "fail")
        assert client.runs(tag="b") == [found] and not client.runs(tag="a") + client.runs(
            search="_"
        )
        change = cli("run", "compare", 1, 2, *url, "--plot", "two.png", "--json").json
        weights = np.abs(beamctl.plan({"taper": TAYLOR}, bench(16, 5), **ROUND).quantized.weights)
        assert change["level_change_db"] == pytest.approx(
            -20 * np.log10(1 - weights[5] / weights.sum()), abs=0.01
        )
        assert change["change"]["sidelobe_db"] < -8 and not change["warnings"]
        for answer, left in (("", 2), ("n\n", 2), ("y\n", 1)):
            monkeypatch.setattr("sys.stdin", io.StringIO(answer))
            assert "Delete run 1 (old" in cli("run", "delete", 1, *url).err
            assert len(client.runs()) == left
        assert client.comparison(2)["verdict"] == "pass"


def test_only_what_nothing_depends_on_is_deleted(cli):
    with beamctl.local_daemon(fast_bench(8)) as client:
        client.calibrate()
        made = client.create_codebook("wide", [{}], sector={"azimuth_deg": [-30, 30]}, **ROUND)
        assert made["size"] == 5 and made["coverage"]["crossover_db"] > -3.2
        client.measure(codebook="wide", entries=["az 0°"], angles_deg=[0])
        for words, mend in (
            ("is active", lambda: client.use_calibration(None)),
            ("codebook `wide`, run 1", lambda: client.delete_codebook("wide")),
            ("by run 1", lambda: client.delete_run(1)),
        ):
            with pytest.raises(beamctl.InputError, match=words):
                client.delete_calibration(1)
            mend()
        with (
            beamctl.Client(client.url) as other,
            other.lease("night"),
            pytest.raises(beamctl.LeaseError),
        ):
            client.delete_calibration(1)
        assert cli("calibration", "delete", 1, "--yes", "--url", client.url).code == 0
        assert not client.calibrations() + client.codebooks() + client.runs()


@pytest.mark.slow
def test_every_value_shows_itself_in_a_notebook():
    design = {"method": "monopulse", "frequency_hz": 3e9, "elements": 20, "subarrays": 3}
    design |= {"spacing_wavelengths": 0.5, "sum": TAYLOR, "difference": DIFFERENCE["taper"]}
    study = {
        "bench": bench(8, 4),
        "beam": {},
        "trials": 5,
        "sweep": {"steer_deg": [0, 9, 20], "quantizer": ["round"]},
    }
    with beamctl.local_daemon(fast_bench()) as client:
        client.measure({}, name=MARKUP, angles_deg=range(7))
        run = beamctl.Run.open(client)
    plan = beamctl.plan({"name": MARKUP}, bench([8, 8], 4), **ROUND)
    for value, rows in (
        (plan, 64),
        (beamctl.design(design), 20),
        (beamctl.study(study, jobs=1), 3),
        (run, 7),
    ):
        axes, page = Figure().subplots(), value._repr_html_()
        assert value.plot(axes) is axes and axes.lines
        assert len(repr(value)) < 150 and "<table>" in page and "<b>" not in page
        assert len(value.to_pandas()) == rows
    assert plan.to_pandas()["phase_code"].tolist() == plan.quantized.phase_codes.tolist()


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda file: file.stem)
@pytest.mark.slow
def test_the_examples_run(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with beamctl.local_daemon(fast_bench(16)) as client:
        monkeypatch.setenv("BEAMCTL_URL", client.url)
        runpy.run_path(str(example), run_name="__main__")
    said = {
        "lab_measurement": "pass",
        "quantization_study": "phase_bits",
        "simulated_test": "was found",
    }
    assert said[example.stem] in capsys.readouterr().out
