"""Two-axis files, whose fields are plain sums."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import maximum_filter

import beamctl
from support import bench, db, plain_sum, spherical_frame

KEYS = bench([8, 6], element={"pattern": "cosine"})
PLACES = [(x / 2, y / 2) for y in np.arange(-2.5, 3) for x in np.arange(-3.5, 4)]


def field(weights, azimuth, elevation):
    u, v, w = np.moveaxis(spherical_frame(azimuth, elevation)[0], -1, 0)
    return plain_sum(PLACES, weights, u, v) * w


def raster(path, weights, step=4, span=72, columns=None, noise=0.0, shift=(0, 0)):
    az, el = (each.ravel() for each in np.meshgrid(*[np.arange(-span, span + 0.1, step)] * 2))
    fields = field(weights, az - shift[0], el - shift[1])
    fields += (
        noise * np.abs(fields).max() * np.random.default_rng(0).normal(size=(len(az), 2)) @ [1, 1j]
    )
    named = columns(fields) if columns else {"level_db": db(fields)}
    header = ",".join(["azimuth_deg", "elevation_deg", *named])
    np.savetxt(
        path, np.column_stack([az, el, *named.values()]), delimiter=",", header=header, comments=""
    )
    return path


def beam_at(azimuth, elevation, **keys):
    beam = {"steer_deg": {"azimuth": azimuth, "elevation": elevation}} | keys
    return beam, beamctl.plan(beam, KEYS).ideal.weights


@settings(max_examples=4)
@given(st.floats(-35, 35), st.floats(-30, 30))
@pytest.mark.slow
def test_a_rasters_figures_are_those_of_a_fine_plain_sum(tmp_path_factory, azimuth, elevation):
    beam, weights = beam_at(azimuth, elevation)
    result = beamctl.compare(
        raster(tmp_path_factory.mktemp("a") / "a.csv", weights), KEYS, beam=beam
    )
    az, el = np.meshgrid(*[np.arange(-72, 72.01, 0.2)] * 2)
    fine = np.abs(field(weights, az, el))
    lobes, got = np.sort(fine[fine == maximum_filter(fine, 5)]), result["measured"]
    assert (got["azimuth_deg"], got["elevation_deg"]) == pytest.approx(
        (az.flat[fine.argmax()], el.flat[fine.argmax()]), abs=0.2
    )
    assert got["sidelobe_db"] == pytest.approx(
        db(lobes[lobes < 0.9 * lobes[-1]][-1] / lobes[-1]), abs=0.3
    )
    row = fine[np.unravel_index(fine.argmax(), fine.shape)[0]]
    width = 0.2 * np.sum(row > row.max() / 2**0.5) * np.cos(np.radians(got["elevation_deg"]))
    assert got["beamwidth_deg"] == pytest.approx(width, rel=0.03)
    assert (result["verdict"], result["layout"], result["findings"]) == ("pass", "raster", [])


@pytest.mark.slow
def test_a_squint_out_of_the_plane_fails_and_noise_does_not(tmp_path):
    beam, weights = beam_at(20, 10)
    noisy = beamctl.compare(
        raster(tmp_path / "a.csv", weights, noise=0.005),
        KEYS,
        beam=beam,
        max_pointing_error_deg=0.5,
    )
    assert noisy["verdict"] == "pass" and noisy["sidelobe_error_db"] == pytest.approx(0, abs=0.5)
    squint = beamctl.compare(
        raster(tmp_path / "a.csv", weights, shift=(0, 2)),
        KEYS,
        beam=beam,
        max_pointing_error_deg=0.5,
    )
    assert squint["verdict"] == "fail" and squint["pointing_error_deg"] == pytest.approx(2, abs=0.1)


@pytest.mark.slow
def test_a_dead_element_is_named_from_a_raster(tmp_path):
    beam, weights = beam_at(20, 10)
    file = raster(
        tmp_path / "a.csv",
        weights * (np.arange(48) != 10),
        columns=lambda f: {"re": f.real, "im": f.imag},
        noise=0.001,
    )
    [first, *_] = beamctl.compare(file, KEYS, beam=beam)["findings"]
    assert (first["kind"], first["elements"]) == ("dead_element", [10])


def test_a_raster_that_misses_the_beam_fails(tmp_path):
    beam, weights = beam_at(45, 0)
    result = beamctl.compare(raster(tmp_path / "a.csv", weights, 2, 20), KEYS, beam=beam)
    assert (result["verdict"], result["headline"]) == ("fail", "the stops miss the beam")


def test_a_difference_beam_points_with_its_null(tmp_path):
    beam, weights = beam_at(10, 20, taper={"kind": "bayliss", "sidelobe_db": -25, "nbar": 3})
    got = beamctl.compare(raster(tmp_path / "a.csv", weights, 2), KEYS, beam=beam)["measured"]
    u, v, _ = spherical_frame(got["azimuth_deg"], got["elevation_deg"])[0]
    assert (u, v) == pytest.approx(spherical_frame(10, 20)[0][:2], abs=0.015)
    assert got["sidelobe_db"] == pytest.approx(
        beamctl.plan(beam, KEYS).ideal.metrics.sidelobe_db, abs=0.3
    )


@pytest.mark.slow
def test_a_null_off_every_cut_is_checked_where_there_is_a_stop(tmp_path):
    def check(azimuth, is_made):
        null = {"direction_deg": {"azimuth": azimuth, "elevation": 8}, "depth_db": -45}
        beam, weights = beam_at(20, 0, nulls=[null])
        file = raster(tmp_path / "a.csv", weights if is_made else beam_at(20, 0)[1])
        return beamctl.compare(file, KEYS, beam=beam)["checks"][0]

    assert (check(-16, True)["met"], check(-16, False)["met"]) == (True, False)
    assert "measure at azimuth -18°, elevation 8°" in check(-18, True)["advice"]


@pytest.mark.parametrize(
    ("h_over_v", "expected"),
    [
        (0.1, {"co_polarization": "v", "cross_polarization_db": -20, "tilt_deg": 5.711}),
        (0.5j, {"axial_ratio_db": 6.0206, "sense": "rhcp", "co_polarization": "v"}),
        (-0.9j, {"co_polarization": "lhcp", "circular_cross_polarization_db": db(0.1 / 1.9)}),
    ],
)
@pytest.mark.slow
def test_both_polarizations_of_a_file_are_kept(tmp_path, h_over_v, expected):
    # Seen from behind, h is x and v is y, so a field that turns from h to v is right-handed.
    def columns(v):
        h = v * h_over_v
        return {"v_re": v.real, "v_im": v.imag, "h_re": h.real, "h_im": h.imag}

    beam, weights = beam_at(20, 10)
    file = raster(tmp_path / "a.csv", weights, columns=columns)
    got = beamctl.compare(file, KEYS, beam=beam)["measured"]
    assert {key: got[key] for key in expected} == pytest.approx(expected, abs=0.01)
    cut = beamctl.compare(file, KEYS, beam=beam_at(20, 0)[0], cut=0)
    assert (cut["layout"], cut["measured"]["co_polarization"]) == (
        "cut",
        expected["co_polarization"],
    )


@pytest.mark.slow
def test_a_simulators_pattern_keeps_both_components(tmp_path):
    """A short dipole slanted by 20°, as a measured pattern and as the element that predicts it."""
    theta, phi = np.radians(np.meshgrid(np.arange(0, 91, 3), np.arange(0, 360, 5), indexing="ij"))
    along = np.radians(70)
    parts = np.array([np.cos(theta) * np.cos(phi - along), -np.sin(phi - along)]) * np.cos(theta)

    def write(name, factor):
        rows = np.ascontiguousarray((parts * factor).reshape(2, -1).T.astype(complex)).view(float)
        np.savetxt(tmp_path / name, rows, header="0 90 31\n0 355 72", comments="")
        return tmp_path / name

    keys = KEYS | {"element": {"file": str(write("element.ffd", 1))}}
    beam, weights = beam_at(30, 0)
    factor = plain_sum(PLACES, weights, np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi))
    result = beamctl.compare(write("array.ffd", factor), keys, beam=beam)
    got = result["measured"]
    _, v, h = spherical_frame(got["azimuth_deg"], got["elevation_deg"])
    current = np.array([np.cos(along), np.sin(along), 0])
    assert result["layout"] == "raster" and result["stray_signal_db"] < -60
    for side in ("measured", "predicted"):
        assert result[side]["cross_polarization_db"] == pytest.approx(
            db(h @ current / (v @ current)), abs=0.05
        )
