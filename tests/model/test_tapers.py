import numpy as np
import pytest
from scipy.signal import windows

import beamctl
from beamctl.model.tapers.amplitudes import Taper, line_taper
from support import bench


def amplitudes(elements, **taper):
    return np.abs(beamctl.plan({"taper": taper}, bench(elements)).ideal.weights)


@pytest.mark.parametrize(
    ("kind", "level", "half"),
    [
        ("zolotarev", 25, "0.168505 0.485514 0.745823 0.921995 1 0.980781 0.879047 0.719647"),
        ("zolotarev", 40, "0.205454 0.580833 0.858471 1 0.998731 0.878326 0.683353 0.465287"),
    ],
)
def test_zolotarev_table(kind, level, half):
    got = amplitudes(20, kind=kind, sidelobe_db=level)[10:18]
    assert got == pytest.approx(np.array(half.split(), float), abs=1e-5)


def test_bayliss_and_dolph_tables():
    bayliss = [0.2253, 0.6284, 0.9013, 1, 0.9309, 0.7369, 0.4956, 0.3242]
    got = amplitudes(16, kind="bayliss", sidelobe_db=30, nbar=5)
    assert got[8:] == pytest.approx(bayliss, abs=2e-4)
    got = amplitudes(8, kind="chebyshev", sidelobe_db=30)
    assert got[4:] == pytest.approx([1, 0.8120, 0.5187, 0.2622], abs=1e-4)


@pytest.mark.parametrize(("elements", "level"), [(4, 20), (5, 12), (21, 60), (501, 30), (2000, 35)])
def test_zolotarev_reaches_its_level_at_any_size(elements, level):
    plan = beamctl.plan({"taper": {"kind": "zolotarev", "sidelobe_db": level}}, bench(elements))
    assert plan.ideal.metrics.sidelobe_db == pytest.approx(-level, abs=0.005)


@pytest.mark.parametrize("level", [30, -30])
def test_the_sign_of_the_sidelobe_level_does_not_matter(level):
    beam = {"taper": {"kind": "taylor", "sidelobe_db": level, "nbar": 4}}
    ideal = beamctl.plan(beam, bench(32)).ideal
    assert abs(ideal.weights[0]) == pytest.approx(0.2458, abs=1e-4)
    assert ideal.metrics.sidelobe_db == pytest.approx(-30.24, abs=0.01)
    assert ideal.metrics.beamwidth_deg == pytest.approx(4.03, abs=0.01)


def test_scipy_windows_on_a_grid():
    expected = np.outer(windows.kaiser(5, 3), windows.kaiser(7, 3)).ravel()
    assert amplitudes([7, 5], kind="kaiser", parameter=3) == pytest.approx(expected)


def test_a_taper_follows_position_not_the_order_of_listing():
    listed = bench(array={"positions_wavelengths": [1, 0, 2, 0.5, 1.5]})
    got = np.abs(beamctl.plan({"taper": {"kind": "hamming"}}, listed).ideal.weights)
    assert got == pytest.approx([1, 0.08, 0.08, 0.54, 0.54])


@pytest.mark.filterwarnings("ignore:This window is not suitable")
@pytest.mark.parametrize("count", [2, 7, 64, 2000])
@pytest.mark.parametrize(("level", "nbar"), [(20, 1), (30, 4), (60, 12)])
def test_taylor_and_chebyshev_equal_scipys(count, level, nbar):
    for taper, expected in [
        (Taper(kind="taylor", sidelobe_db=level, nbar=nbar), windows.taylor(count, nbar, level)),
        (Taper(kind="chebyshev", sidelobe_db=level), windows.chebwin(count, level)),
    ]:
        assert line_taper(taper, count) == pytest.approx(expected / expected.max(), abs=1e-8)
