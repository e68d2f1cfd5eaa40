"""Scans of short dipoles over a ground plane, whose fields have a closed form at any distance."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamctl
from beamctl.model.elements.element import Cosine
from beamctl.range.geometry import RangeGeometry
from beamctl.range.near_field import PlanarScan, transform
from support import DATA, bench, db, needs_data, spherical_frame

HERTZ, WAVELENGTH = 299_792_458 / 0.1, 0.1
PLACES = np.array([(x, y) for y in np.arange(-2.5, 3) for x in np.arange(-2.5, 3)]) * 0.05
ANGLES = [each.ravel() for each in np.meshgrid(*[np.arange(-40, 41, 4)] * 2)]
OPTIONS = {"distance_m": 0.3, "frequency_hz": HERTZ}


def steered(u=0.0, v=0.0):
    return np.exp(-2j * np.pi * PLACES @ [u, v] / WAVELENGTH)


def dipole_terms(points, current):
    """Each dipole and its image: the field [point, source, 3], and which way it runs."""
    sources = np.vstack(
        [np.pad(PLACES, ((0, 0), (0, 1)), constant_values=z) for z in (0.01, -0.01)]
    )
    rays = points[:, None] - sources
    r = np.linalg.norm(rays, axis=-1, keepdims=True)
    k_r, unit = 2 * np.pi * r / WAVELENGTH, rays / r
    near = 1 / (1j * k_r) - 1 / k_r**2
    field = current * (1 + near) - unit * (unit @ current)[..., None] * (1 + 3 * near)
    return field * np.exp(-1j * k_r) / r * np.repeat([1, -1], len(PLACES))[:, None], unit


def scanned(weights, count=41, step=0.05, current=(0.3, 1, 0), probe_power=None):
    axis = (np.arange(count) - count // 2) * step
    points = np.array([(x, y, 0.3) for y in axis for x in axis])
    fields, unit = dipole_terms(points, np.array(current))
    if probe_power is not None:
        # A probe with no cross-polarisation sees each ray's parts by Ludwig's third definition.
        fields = (fields - unit * fields[..., 2:] / (1 + unit[..., 2:])) * unit[
            ..., 2:
        ] ** probe_power
    return points[:, :2], np.einsum("nsc,s->nc", fields, np.tile(weights, 2))[:, [1, 0]]


def error_db(far, weights, current=(0.3, 1, 0)):
    toward, *units = spherical_frame(*ANGLES)
    fields = np.einsum(
        "nsc,s->nc", dipole_terms(1e4 * toward, np.array(current))[0], np.tile(weights, 2)
    )
    truth, got = np.abs([(fields * each).sum(axis=1) for each in units]).T, np.abs(far.at(toward))
    return db(
        np.sqrt(np.mean((got * np.sum(got * truth) / np.sum(got**2) - truth) ** 2)) / truth.max()
    )


def far_field(points, fields, places=None, probe=None):
    return transform(PlanarScan(points, fields, (0, 1), 0.3, HERTZ, probe), places)


def kinds(far):
    return {each.kind for each in far.findings}


def write_scan(path, points, fields, header="x_mm,y_mm,v_re,v_im,h_re,h_im"):
    rows = np.column_stack([1000 * points, np.ascontiguousarray(fields).view(float)])
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


@settings(max_examples=8)
@given(
    st.floats(-0.4, 0.4),
    st.floats(-0.4, 0.4),
    st.sampled_from([(0, 1, 0), (1, 0.2, 0), (1, 1j, 0)]),
)
def test_both_methods_give_the_true_far_field(u, v, current):
    weights = steered(u, v)
    assert error_db(far_field(*scanned(weights, current=current)), weights, current) < -45
    sparse = far_field(*scanned(weights, 13, 0.08, current), PLACES)
    assert sparse.method == "sources" and error_db(sparse, weights, current) < -45
    assert not any(each.fails for each in sparse.findings)


@pytest.mark.parametrize("places", [None, PLACES])
def test_a_probes_pattern_is_taken_out(places):
    weights = steered(0.5)
    scan = scanned(weights, 33, probe_power=3)
    assert error_db(far_field(*scan, places), weights) > -34
    assert error_db(far_field(*scan, places, Cosine(3)), weights) < -45


def test_jitter_and_any_order_do_no_harm():
    points, fields = scanned(steered(0.2))
    order = np.random.default_rng(0).permutation(len(points))
    jitter = np.random.default_rng(1).normal(0, 2e-5, points.shape)
    assert error_db(far_field((points + jitter)[order], fields[order]), steered(0.2)) < -45


def test_a_poor_scan_is_named():
    points, fields = scanned(steered(0.3), 61)
    assert kinds(far_field(points, fields)) == set()
    assert "reversed_phase_sign" in kinds(far_field(points, fields.conj()))
    assert "gap" in kinds(far_field(points[5:], fields[5:]))
    assert "truncated" in kinds(far_field(*scanned(steered(0.3), 13)))
    points, fields = scanned(steered(0.3), 13, 0.08)
    coarse = far_field(points, fields)
    assert "undersampled" in kinds(coarse)
    assert max(coarse.valid_deg) <= np.degrees(np.arcsin(1 / 0.8 - 1)) + 1e-9
    assert "reversed_phase_sign" in kinds(far_field(points, fields.conj(), PLACES))
    assert "poor_fit" in kinds(far_field(points, fields, PLACES + 0.15))
    assert "undersampled" in kinds(far_field(*scanned(steered(), 7, 0.09), PLACES))


def test_the_valid_angle_and_the_aperture_follow_the_antenna():
    weights = steered() * (np.arange(36) != 14)
    far = far_field(*scanned(weights, 21), PLACES)
    assert far.valid_deg == pytest.approx([np.degrees(np.arctan((0.5 - 0.15) / 0.3))] * 2)
    picture = far_field(*scanned(weights)).aperture
    assert picture.bounds_m() == pytest.approx(np.array([[-0.16] * 2, [0.16] * 2]), abs=0.03)
    at = [
        picture.magnitudes[np.abs(picture.x_m - x).argmin(), np.abs(picture.y_m - y).argmin()]
        for x, y in PLACES
    ]
    assert np.argmin(at) == 14


@pytest.mark.slow
def test_the_command_writes_the_far_field_and_compares_it(cli, saved, tmp_path):
    codes = (np.round(-PLACES @ [0.3, 0.2] / WAVELENGTH * 16) % 16).astype(int)
    points, fields = scanned(np.exp(2j * np.pi * codes / 16), 15, 0.07)
    file = write_scan(tmp_path / "scan.csv", points, fields)
    keys = bench(
        [6, 6],
        4,
        attenuator=None,
        frequency_hz=HERTZ,
        element={"pattern": "cosine", "exponent": 1.5},
    )
    command = ("nearfield", file, "--distance-m", 0.3, "--bench", saved("b.json", keys))
    right = cli(
        *command,
        "--phase-codes",
        " ".join(map(str, codes)),
        "--out",
        "far.csv",
        "--report",
        "r.html",
        "--plot",
        "p.png",
    )
    assert right.code == 0 and "by fitted sources" in right.out
    far = np.genfromtxt("far.csv", delimiter=",", names=True)
    top = far[far["v_db"].argmax()]
    assert (top["azimuth_deg"], top["elevation_deg"], top["valid"]) == pytest.approx(
        (17, 11, 1), abs=1
    )
    assert cli(*command, "--phase-codes", "0 " * 36).code == 1
    write_scan(file, points, fields.conj())
    assert "--conjugate" in cli(*command).out
    assert cli(*command, "--conjugate").code == 0


@pytest.mark.parametrize(
    ("header", "options", "words"),
    [
        ("x,y,v_re,v_im,h_re,h_im", OPTIONS, "has no unit"),
        ("x_m,y_m,v_re,v_im,h_re,h_im", OPTIONS, "check the unit"),
        ("x_mm,y_mm,v_db,a,b,c", OPTIONS, "has no phase"),
        ("x_mm,z_mm,v_re,v_im,h_re,h_im", OPTIONS, "one for y"),
        ("x_mm,y_mm,v_re,v_im,z_mm,a", OPTIONS, "several planes"),
        ("x_mm,y_mm,v_re,v_im,h_re,h_im", {"frequency_hz": HERTZ}, "--distance-m"),
        ("x_mm,y_mm,v_re,v_im,h_re,h_im", OPTIONS | {"phase_codes": [0]}, "give a bench"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(tmp_path, header, options, words):
    points, fields = scanned(steered(), 9)
    with pytest.raises(beamctl.InputError, match=words):
        beamctl.nearfield(write_scan(tmp_path / "a.csv", points, 10 * fields, header), **options)


@needs_data
def test_a_real_horn_has_one_far_field_from_two_planes(tmp_path):
    widths = []
    for name, distance_m in (("X_00", 0.05), ("X_09", 0.1846)):
        lines = (DATA / f"lens-horn-near-field/{name}.txt").read_text(errors="replace").splitlines()
        rows = np.array([each.split(",")[1:] for each in lines if each.startswith("Point ")], float)
        fields = rows[:, [29]] + 1j * rows[:, [30]]
        file = write_scan(tmp_path / "a.csv", rows[:, :2] / 1000, fields, "x_mm,y_mm,h_re,h_im")
        result = beamctl.nearfield(file, distance_m=distance_m, frequency_hz=10.02e9)
        assert result["verdict"] == "pass"
        widths.append(result["measured"]["beamwidth_deg"])
    # The farther plane holds only to 23°, and is cut off at a higher level.
    assert widths == [pytest.approx(14.9, abs=0.2), pytest.approx(14.9, abs=1)]


@pytest.mark.parametrize("phi", [0, 45, 90, -120])
def test_the_angles_that_a_turned_scan_holds_to_are_the_arrays_own(phi):
    points, fields = scanned(steered())
    strip = np.abs(points[:, 1]) < 0.41
    turn = RangeGeometry(cut_phi_deg=phi).turn
    far = transform(
        PlanarScan(points[strip], fields[strip], (0, 1), 0.3, HERTZ, None, turn), PLACES
    )
    for limit_deg, (azimuth, elevation) in zip(far.valid_deg, np.eye(2), strict=True):
        for beyond_deg in (-0.1, 0.1):
            sides = (limit_deg + beyond_deg) * np.array([-1, 1])
            directions = spherical_frame(azimuth * sides, elevation * sides)[0]
            assert far.is_valid(directions).all() == (beyond_deg < 0)
