"""Real files, against the check values that were published with them."""

import numpy as np
import pytest

import beamctl
from support import CHAJ, DATA, bench, needs_data

pytestmark = needs_data
RICE = DATA / "rice-openphasedarray"


def test_every_file_loads():
    # Planar scans have their own reader, and the patch boards are another simulator's currents.
    others = [*DATA.rglob("*.md"), *DATA.rglob("*134102*"), *DATA.glob("lens-horn-near-field/*")]
    others += DATA.glob("patch-boards/*")
    files = sorted(set(DATA.rglob("*.*")) - set(others))
    assert len(files) > 90
    for path in files:
        assert beamctl.inspect(path)["kind"] in ("pattern", "sweep", "log", "element set"), path
    with pytest.raises(beamctl.InputError, match="no rows"):
        beamctl.inspect(next(RICE.glob("patterns/*134102*")))


@pytest.mark.parametrize(
    ("pattern", "peak"),
    [
        *[("00051015*", -34), ("00040812*", -30), ("00030609.csv", -19), ("00010203*", -7)],
        *[("00000000.csv", -3), ("03020100*", 10), ("06040200.txt", 18), ("09060300*", 28)],
        *[("15100500*", -4), ("00030609_hard*", 26)],
    ],
)
def test_chamber_peaks(pattern, peak):
    result = beamctl.inspect(next(CHAJ.glob(f"patterns*/{pattern}")), frequency_hz=2.4e9)
    angles = np.array(result["angles_deg"])
    assert angles[np.where(np.abs(angles) <= 90, result["levels_db"], -999).argmax()] == peak


def test_decimal_commas_and_an_element_whose_boresight_is_at_90():
    patch = CHAJ / "element/patch_pattern.txt"
    assert beamctl.inspect(patch, frequency_hz=1.5e9)["levels_db"][0] == pytest.approx(-49.694)
    with pytest.raises(beamctl.InputError, match="angle_offset_deg"):
        beamctl.load_bench(bench(element={"file": str(patch)}))
    assert beamctl.load_bench(bench(element={"file": str(patch), "angle_offset_deg": -90}))


@pytest.mark.parametrize(
    ("file", "level", "direction"),
    [("cst-ascii/pattern_CP_2.92GHz.txt", 7.01, (5, 85)), ("cst-ffs/farfield.ffs", 15.48, (0,))],
)
def test_simulated_peaks(file, level, direction):
    result = beamctl.inspect(DATA / file)
    assert result["highest_db"] == pytest.approx(level, abs=0.006)
    assert (result["highest_theta_deg"], result["highest_phi_deg"])[: len(direction)] == direction


def test_a_lobe_across_the_seam():
    file = DATA / "msi-planet/B800A065-18-0E.pln"
    result = beamctl.inspect(file)
    assert (result["frequency_hz"], result["gain_dbi"], result["metrics"]["peak_deg"]) == (
        851e6,
        15.75,
        0,
    )
    assert result["metrics"]["beamwidth_deg"] == pytest.approx(68.5, abs=0.7)
    assert beamctl.inspect(file, cut="vertical")["metrics"]["peak_deg"] == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize(
    ("path", "hertz", "levels", "phases"),
    [
        (RICE / "channel_s21", 2.4e9, [3.77, 3.64, 3.90, 4.38], [129.1, 138.8, 137.1, 128.0]),
        (
            DATA / "hmc625b-vga",
            1.003972e9,
            [-12.33, -6.44, -1.64, 2.28],
            [-11.2, -12.0, -13.9, -13.7],
        ),
        (CHAJ / "feed_network/00000000.s5p", 2.4e9, [-8.97, -9.18, -9.01, -8.98], None),
    ],
)
def test_sweeps(path, hertz, levels, phases):
    result = beamctl.inspect(path, frequency_hz=hertz)
    assert result["levels_db"] == pytest.approx(levels, abs=0.006)
    assert phases is None or result["phases_deg"] == pytest.approx(phases, abs=0.06)
