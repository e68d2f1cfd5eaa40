"""Several beams, shaped and focused ones, and apertures that are no rectangle."""

import numpy as np
import pytest
from scipy.special import j0

import beamctl
from beamctl.model.tapers.sums import circular_taylor
from support import TAYLOR, bench, db, plain_sum

QUICK = {"search": {"effort": 0.3}}
COSINE = {"pattern": "cosine"}


def field(plan, azimuths, elevations=0.0, outcome=None):
    az, el = np.broadcast_arrays(np.radians(azimuths), np.radians(elevations))
    weights = (outcome or plan.quantized or plan.ideal).weights
    return plain_sum(plan.positions_wavelengths, weights, np.cos(el) * np.sin(az), np.sin(el))


@pytest.mark.parametrize("seed", range(6))
def test_beams_keep_their_levels_after_quantizing(seed):
    rng = np.random.default_rng(seed)
    angles = np.array([-40, -5, 30][: 2 + seed % 2]) + rng.uniform(-8, 8, 2 + seed % 2)
    levels = rng.permutation([0, *rng.uniform(-10, 0, len(angles) - 1)])
    beams = [{"direction_deg": a, "level_db": b} for a, b in zip(angles, levels, strict=True)]
    has_attenuators = seed < 4
    keys = bench(32, 4, **{} if has_attenuators else {"attenuator": None})
    taper = {"taper": TAYLOR} if has_attenuators else {}
    plan = beamctl.plan({"method": "multibeam", "beams": beams} | taper | QUICK, keys)
    assert np.ptp(db(field(plan, angles)) - levels) < 0.3 and not plan.missed
    if has_attenuators:
        assert plan.quantized.metrics.sidelobe_db < -18


@pytest.mark.slow
def test_beams_on_a_panel_make_up_for_the_element():
    towards = [(0, 0), (45, 20)]
    beams = [{"direction_deg": {"azimuth": a, "elevation": e}} for a, e in towards]
    plan = beamctl.plan(
        {"method": "multibeam", "beams": beams} | QUICK, bench([8, 8], 4, element=COSINE)
    )
    element = np.prod(np.cos(np.radians(towards)), axis=1)
    assert np.ptp(db(field(plan, *np.transpose(towards)) * element)) < 0.3


def test_beams_that_would_merge_are_refused():
    beams = [{"direction_deg": 10}, {"direction_deg": 12}]
    with pytest.raises(beamctl.InputError, match="would merge"):
        beamctl.plan({"method": "multibeam", "beams": beams}, bench(16))


@pytest.mark.parametrize("bits", [None, 5])
@pytest.mark.parametrize("shape", ["flat", "cosecant_squared"])
@pytest.mark.slow
def test_a_shaped_beam_stays_in_its_mask(shape, bits):
    steer, low, high = (0, -20, 20) if shape == "flat" else (10, 10, 40)
    mask = {"from_deg": low, "to_deg": high, "shape": shape, "min_db": -1, "max_db": 1}
    outside = [(-90, low - 10), (high + 12, 90)]
    sidelobes = [{"from_deg": a, "to_deg": b, "max_db": -22} for a, b in outside]
    beam = {"method": "convex", "steer_deg": steer, "masks": [mask], "sidelobes": sidelobes}
    plan = beamctl.plan(beam, bench(32, bits))
    inside, top_db = np.linspace(low, high, 400), db(field(plan, steer))
    law = 1 if shape == "flat" else np.sin(np.radians(steer)) / np.sin(np.radians(inside))
    assert np.abs(db(field(plan, inside) / law) - top_db).max() < 1.03
    assert db(field(plan, np.linspace(*np.transpose(outside), 400).ravel())).max() - top_db < -21.97
    assert not plan.missed and np.ptp(db(plan.ideal.weights)) > 3


def test_an_impossible_mask_is_named():
    beam = {"method": "convex", "masks": [{"from_deg": -20, "to_deg": 20, "min_db": -0.1}]}
    beam["sidelobes"] = [{"from_deg": 22, "to_deg": 90, "max_db": -40}]
    plan = beamctl.plan(beam, bench(12))
    assert plan.missed and "masks[0]" in plan.figures["conflict"]


@pytest.mark.parametrize("bits", [None, 4])
def test_a_focused_beam_adds_in_phase_at_its_point(bits):
    keys, point = bench(32, bits), 1.5 * np.array([np.sin(np.radians(15)), np.cos(np.radians(15))])
    focused, plain = (
        beamctl.plan({"steer_deg": 15, "taper": TAYLOR} | own | QUICK, keys)
        for own in ({"focus_m": 1.5}, {})
    )
    ranges = np.hypot(
        focused.positions_wavelengths[:, 0] - point[0] * 10.00692, point[1] * 10.00692
    )
    got, other = (
        abs(w @ np.exp(-2j * np.pi * ranges)) / np.abs(w).sum()
        for w in ((each.quantized or each.ideal).weights for each in (focused, plain))
    )
    assert got > 0.98
    assert focused.figures["focus_gain_db"] == pytest.approx(
        db(got / other), abs=1 if bits else 0.01
    )


@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_difference_beam_along_either_axis(axis):
    taper = {"kind": "bayliss", "sidelobe_db": -25, "axis": axis}
    plan = beamctl.plan({"taper": taper}, bench([12, 12]))
    along, across = np.abs([field(plan, [-8, 8]), field(plan, 0, [-8, 8])])[
        :: 1 if axis == "x" else -1
    ]
    assert across.max() < 1e-9 * along.min()
    assert getattr(
        plan.ideal.metrics, "elevation_deg" if axis == "x" else "azimuth_deg"
    ) == pytest.approx(0, abs=0.01)


def places(**array):
    keys = {"frequency_hz": 3e9, "array": {"spacing_wavelengths": 0.5} | array, "phase_shifter": {}}
    return beamctl.plan({}, keys).positions_wavelengths


def test_lattices_rings_and_thinning():
    def nearest(points):
        return np.sort(np.linalg.norm(points[:, None] - points, axis=-1), axis=1)[:, 1:]

    # Hexagonal numbers, and Gauss's circle problem.
    hexagon = places(lattice="triangular", radius_wavelengths=1.5)
    assert (len(hexagon), len(places(radius_wavelengths=2.5))) == (37, 81)
    assert nearest(hexagon)[18, :7] == pytest.approx([0.5] * 6 + [0.75**0.5])
    assert nearest(places(lattice="triangular", elements=[4, 4]))[5, :6] == pytest.approx(0.5)
    assert np.unique(np.hypot(*places(rings=3).T).round(9), return_counts=True)[1].tolist() == [
        1,
        6,
        12,
        18,
    ]
    one, again, other = (
        places(elements=[10, 10], thinning={"keep": 0.6, "seed": n}) for n in (1, 1, 2)
    )
    assert len(one) == 60 and np.array_equal(one, again) and not np.array_equal(one, other)
    tapered = places(elements=[10, 10], thinning={"keep": 0.4, "taper": TAYLOR})
    assert tapered.var() < 0.8 * one.var()


def test_the_circular_taylor_taper_holds_its_level():
    radii, u = np.linspace(0, 1, 2001), np.linspace(0, 12, 2401)
    levels = db(j0(np.pi * np.outer(u, radii)) @ (circular_taylor(radii, 30, 5) * radii))
    first_null = np.flatnonzero(np.diff(levels) > 0)[0]
    assert levels[first_null:].max() - levels[0] == pytest.approx(-30.3, abs=0.4)
    keys = bench() | {
        "array": {"lattice": "triangular", "radius_wavelengths": 5, "spacing_wavelengths": 0.5}
    }
    plan = beamctl.plan({"taper": {"kind": "circular_taylor", "sidelobe_db": -30, "nbar": 5}}, keys)
    assert plan.ideal.metrics.sidelobe_db == pytest.approx(-30, abs=1) and not plan.warnings


@pytest.mark.parametrize(("elements", "elevations"), [(16, (0, 0)), ([8, 8], (-15, 20))])
@pytest.mark.slow
def test_a_sector_is_covered_to_its_crossover(elements, elevations, tmp_path):
    keys = bench(elements)
    result = beamctl.cover(keys, (-50, 40), elevations, crossover_db=-2, plot=tmp_path / "c.png")
    rng = np.random.default_rng(0)
    az, el = rng.uniform(-50, 40, 3000), rng.uniform(*elevations, 3000)
    plans = [beamctl.plan(each["keys"], keys) for each in result["beams"]]
    best = db(
        np.max([np.abs(field(p, az, el)) / np.abs(p.ideal.weights).sum() for p in plans], axis=0)
    )
    assert -2.1 < best.min() < -1.2
    assert result["crossover_db"] == pytest.approx(best.min(), abs=0.4)
    if elements == 16:
        assert result["gain_percentiles_dbi"][4] == pytest.approx(
            10 * np.log10(16) + np.median(best), abs=0.1
        )


@pytest.mark.parametrize(
    "tables",
    [
        {"array": {"spacing_wavelengths": 1.0}},
        {"array": {"subarrays": [2] * 6}, "phase_shifter": {"per": "subarray", "bits": 5}},
    ],
)
def test_beams_on_each_others_grating_lobes_are_not_told_to_move_apart(tables):
    beams = [{"direction_deg": -29}, {"direction_deg": 29}]
    with pytest.raises(beamctl.InputError, match="each other's grating lobes"):
        beamctl.plan({"method": "multibeam", "beams": beams}, bench(12, 5, **tables))
