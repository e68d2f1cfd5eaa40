import csv

import distributed
import pytest
from matplotlib.figure import Figure

import beamctl
from support import TAYLOR, bench, fast_bench

STUDY = {
    "bench": bench(16, 5),
    "beam": {"taper": TAYLOR, "search": {"effort": 0.05}},
    "trials": 300,
    "sweep": {"phase_bits": [3, 5, 7], "steer_deg": [7, 23], "quantizer": ["round", "search"]},
    "errors": {"phase_rms_deg": 1, "gain_rms_db": 0.1},
    "limits": {"max_sidelobe_db": -26},
}


@pytest.fixture(scope="module")
def serial():
    return beamctl.study(STUDY, jobs=1)


@pytest.mark.slow
def test_the_command_writes_the_same_tidy_rows_on_two_cores(cli, saved, tmp_path, serial):
    result = cli("study", saved("s.json", STUDY), "--out", "out.csv", "--jobs", 2, "--json")
    assert result.json["rows"] == serial.rows
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert len(rows) == 12
    for figure in ("sidelobe_db", "gain_loss_db", "pointing_error_deg", "beamwidth_deg"):
        low, middle, high = (float(rows[0][f"{figure}_p{each}"]) for each in ("05", "50", "95"))
        assert low < middle < high
    assert sorted(path.name for path in tmp_path.glob("out*")) == ["out.csv", "out.plots.png"]


def test_fewest_bits_is_the_first_with_enough_yield(serial):
    assert len(serial.fewest_bits) == 4
    for answer in serial.fewest_bits:
        same = [
            row
            for row in serial.rows
            if all(row[k] == answer[k] for k in ("steer_deg", "quantizer"))
        ]
        assert answer["phase_bits"] == min(
            row["phase_bits"] for row in same if row["sidelobe_db_p95"] < -26
        )


def test_an_interrupted_study_resumes(tmp_path, serial):
    def interrupt(stage, done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        beamctl.study(STUDY, out=tmp_path / "a.csv", jobs=1, progress=interrupt)
    with (tmp_path / "a.csv.partial").open("a") as journal:
        journal.write('{"fingerprint": "cut sh')
    counts = []
    resumed = beamctl.study(
        STUDY, out=tmp_path / "a.csv", jobs=1, progress=lambda *now: counts.append(now[1])
    )
    assert counts == list(range(5, 13))
    assert resumed.rows == serial.rows


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_rows(serial):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        victim = cluster.workers[0].process.process._process

        def kill_one(stage, done, total):
            if done == 2:
                victim.kill()

        result = beamctl.study(STUDY, scheduler=cluster.scheduler_address, progress=kill_one)
    assert victim.exitcode == -9
    assert result.rows == serial.rows


@pytest.mark.slow
def test_points_are_measured_beside_their_predictions():
    sweep = {"phase_bits": [3, 5], "frequency_hz": [3.1e9, 3e9], "quantizer": ["round"]}
    keys = STUDY | {"sweep": sweep, "errors": {}, "beam": {"taper": TAYLOR, "steer_deg": 13}}
    with beamctl.local_daemon(fast_bench(16, 5)) as client:
        rows = beamctl.study(keys, jobs=1, client=client).rows
        with pytest.raises(beamctl.InputError, match=r"phase_bits = 7.*cannot make"):
            beamctl.study(keys | {"sweep": {"phase_bits": [7]}}, jobs=1, client=client)
        assert len(client.runs()) == 1
    for row in rows:
        assert row["measured_sidelobe_db"] == pytest.approx(row["sidelobe_db_p50"], abs=0.2)
        assert row["measured_beamwidth_deg"] == pytest.approx(row["beamwidth_deg_p50"], abs=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sweep": {"phase_bit": [3]}}, "did you mean `phase_bits`"),
        ({"sweep": {"phase_bits": [3, 40]}}, "phase_bits = 40"),
        ({"sweep": {"elements": [8, 8]}}, "twice"),
        ({"limits": {"max_null_depth_db": -40}}, "no ..nulls"),
    ],
)
def test_bad_studies(change, message):
    with pytest.raises(beamctl.InputError, match=message):
        beamctl.study(STUDY | change)


def test_angles_without_a_measurement_are_refused():
    with pytest.raises(beamctl.InputError, match="--measure"):
        beamctl.study({"bench": bench(4), "beam": {}}, angles_deg=[0])


@pytest.mark.slow
def test_more_bits_never_do_worse_and_the_textbook_stands_beside_them():
    beam = {"taper": {"kind": "taylor", "sidelobe_db": -25, "nbar": 3}, "search": {"effort": 0.02}}
    sweep = {"phase_bits": [5, 3, 4], "steer_deg": [7, 20, 33, 41], "taper_sidelobe_db": [-18, -22]}
    rows = beamctl.study(
        {"bench": bench(10, 4), "beam": beam, "trials": 2, "sweep": sweep}, jobs=1
    ).to_pandas()
    levels = rows.pivot(
        index="phase_bits", columns=["steer_deg", "taper_sidelobe_db"], values="planned_sidelobe_db"
    )
    assert (levels.diff().iloc[1:] <= 0).all(axis=None)
    assert levels.loc[5, (7, -22)] < levels.loc[5, (7, -18)] - 1
    # Skolnik's table gives 0.23 dB for three bits.
    three = rows[rows["phase_bits"] == 3].iloc[0]
    assert (
        three["textbook_gain_loss_db"],
        three["textbook_quantization_lobe_db"],
    ) == pytest.approx((0.23, -18.06), abs=0.01)


@pytest.mark.parametrize(
    ("plot", "label", "lines"),
    [
        ({}, "Scan angle (°)", "4-bit shifters"),
        ({"x": "phase_bits"}, "Phase shifter bits", "steered to 20°"),
    ],
)
def test_the_key_with_most_values_goes_along_x(plot, label, lines):
    sweep = {"phase_bits": [4, 5], "steer_deg": [0, 10, 20], "quantizer": ["round"]}
    study = beamctl.study(
        {"bench": bench(8, 4), "beam": {}, "trials": 2, "sweep": sweep, "plot": plot}, jobs=1
    )
    axes = study.plot(axes=Figure().subplots())
    assert axes.get_xlabel() == label and lines in axes.get_legend_handles_labels()[1]
