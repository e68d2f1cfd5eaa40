import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat

import beamctl
from beamctl.api.exporting import tables
from support import fast_bench, plain_sum, sine

ANGLES, BAND = np.arange(-60, 61, 10), [2.9e9, 3e9, 3.1e9]
CODES = {"sum": [0, 3, 6, 9], "$\\odd$": [0, 8, 1, 2]}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    keys, state = fast_bench(4, 4, attenuator=None), tmp_path_factory.mktemp("state")
    with beamctl.local_daemon(keys, state_dir=state) as own:
        beams = [
            {"method": "codes", "name": name, "phase_codes": each} for name, each in CODES.items()
        ]
        own.measure(*beams, angles_deg=ANGLES, frequencies_hz=BAND, name="pair")
        yield own


@pytest.fixture(scope="module")
def run(client):
    return beamctl.Run.open(client)


def test_the_prediction_is_the_plain_sum_with_its_phase(client, run):
    columns = client.readings(1)
    listed = np.reshape(
        np.array(columns["predicted_re"]) + 1j * np.array(columns["predicted_im"]), (13, 2, 3)
    )
    for beam, (name, codes) in enumerate(CODES.items()):
        for column, hertz in enumerate(BAND):
            places = [((n - 1.5) / 2 * hertz / 3e9, 0) for n in range(4)]
            truth = plain_sum(places, np.exp(2j * np.pi * np.array(codes) / 16), sine(ANGLES))
            cut = run.sel(beam=name, frequency_hz=hertz, channel="main")
            assert cut.predicted == pytest.approx(truth, abs=1e-12)
            assert listed[:, beam, column] == pytest.approx(truth, abs=1e-12)
            # The readings differ from it only by the path, which is the same at every angle.
            path = np.vdot(truth, cut.readings) / np.vdot(truth, truth)
            assert cut.readings == pytest.approx(path * truth, abs=1e-12)


def test_a_state_directory_and_a_client_give_the_same(client, run):
    assert run.to_dict() == client.run(1, readings=True)
    assert beamctl.Run.open(client.status()["state_dir"], 1).to_dict() == run.to_dict()
    assert repr(run) == (
        "<Run 1 'pair', complete, simulated (stop: 13, beam: 2, frequency_hz: 3, channel: 1)>"
    )
    with pytest.raises(beamctl.NotFoundError, match="no run 7"):
        beamctl.Run.open(client, 7)


def test_selecting(run):
    part = run.sel(azimuth_deg=slice(-10, 20), frequency_hz=[3.1e9, 2.9e9]).sel(beam=1)
    assert (part.dims, part.beams) == (("stop", "frequency_hz", "channel"), ["$\\odd$"])
    assert (
        part.stops["azimuth_deg"].tolist()
        == part.reached["azimuth_deg"].tolist()
        == [-10, 0, 10, 20]
    )
    assert np.array_equal(part.readings, run.readings[5:9, 1][:, [2, 0]])
    assert part.sel(stop=6, frequency_hz=2.9e9, channel=0).readings == run.readings[6, 1, 0, 0]
    for wrong, message in [
        ({"beams": "sum"}, "did you mean `beam`"),
        ({"beam": "difference"}, "it has 'sum'"),
        ({"frequency_hz": 3}, "no frequency_hz 3"),
        ({"azimuth_deg": 5}, "no azimuth_deg 5"),
    ]:
        with pytest.raises(beamctl.InputError, match=message):
            run.sel(**wrong)
    with pytest.raises(beamctl.InputError, match="only a whole run"):
        beamctl.export(part, "part.csv")


def test_xarray_selects_the_same(run):
    dataset = run.to_xarray()
    assert dataset.readings.dims == run.dims
    theirs = dataset.swap_dims(stop="azimuth_deg").sel(beam="sum", azimuth_deg=20)
    ours = run.sel(beam="sum", azimuth_deg=20)
    assert np.array_equal(theirs.readings, ours.readings)
    assert np.array_equal(theirs.levels_db, ours.to_xarray().levels_db)


def test_a_plot_shows_the_readings_with_the_prediction_on_them(run):
    axes = run.sel(frequency_hz=3e9).plot(Figure().add_subplot())
    predicted, measured = axes.lines[:2]
    levels = run.sel(beam="sum", frequency_hz=3e9, channel="main").levels_db
    assert measured.get_xydata() == pytest.approx(np.c_[ANGLES, levels])
    assert predicted.get_ydata() == pytest.approx(levels, abs=1e-6)
    axes.figure.canvas.draw()
    assert "Frequency" in run.sel(azimuth_deg=0).plot(Figure().add_subplot()).get_xlabel()


def test_a_long_mat_file_has_numbers_in_place_of_its_columns_of_text(run, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_MOST_MAT_CELLS", 10)
    back = loadmat(beamctl.export(run, tmp_path / "run.mat"), squeeze_me=True)
    assert back["beam_names"].tolist() == list(CODES)
    times = run.to_xarray().taken_at.values.astype("M8[ms]").astype(float) / 1000
    assert back["taken_at_s"][::3] == pytest.approx(times.ravel(), abs=1e-4)
