"""Warnings of what is allowed but likely wrong, and keys in other units."""

import numpy as np
import pytest

import beamctl
from support import TAYLOR, bench, fast_bench, line_figures, plain_sum, sine, write_cut


def warnings(keys, **beam):
    return " ".join(beamctl.plan(beam, keys, quantizer="round").warnings)


@pytest.mark.parametrize(
    ("hertz", "array", "mend"),
    [
        (28e6, {"elements": [8, 8], "spacing_m": 0.00535}, "`frequency_ghz = 28`"),
        (2400, {"elements": 4, "spacing_m": 0.06}, "`frequency_ghz = 2.4`"),
        (2400, {"elements": 4, "spacing_wavelengths": 0.5}, "`frequency_mhz`"),
        (10e9, {"elements": 16, "spacing_m": 15}, "`spacing_mm`"),
        (10e9, {"elements": 16, "spacing_m": 1.5}, "`spacing_cm`"),
        (10e9, {"elements": 16, "spacing_m": 0.5}, "`spacing_wavelengths`"),
        (10e9, {"elements": 16, "spacing_wavelengths": 0.015}, "`spacing_m`"),
        (10e9, {"positions_m": [0, 15, 31, 45]}, "`positions_mm`"),
    ],
)
def test_a_unit_slip_is_named_with_its_mend(hertz, array, mend):
    assert f"did you mean {mend}?" in warnings(bench(frequency_hz=hertz) | {"array": array})


def test_an_ordinary_bench_and_beam_get_no_warning():
    assert warnings(bench([16, 16]), steer_deg=[60, 20], taper=TAYLOR) == ""


def test_other_units_give_the_very_same_bench():
    def keys(**own):
        return beamctl.load_bench(own).to_dict()

    assert keys(
        frequency_ghz=2.41, frequencies_mhz=[2400.1], array={"elements": 4, "spacing_mm": 61.3}
    ) == keys(
        frequency_hz=2.41e9, frequencies_hz=[2400.1e6], array={"elements": 4, "spacing_m": 0.0613}
    )
    assert beamctl.load_bench(bench(8, 4, receiver={"if_bandwidth_khz": 1})).name == "bench"
    assert beamctl.load_beam({"search": {"band_ghz": [2.9, 3.1]}}).search.band_hz == (2.9e9, 3.1e9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frequency_ghz": 3}, "`frequency_hz` is given twice"),
        ({"array": {"elements": 4, "spacing_in": 2}}, "spacing_m, spacing_mm"),
        ({"array": {"elements": 4, "spacing_mm": "two"}}, "array.spacing_m: expected"),
        ({"frequency_hz": 28}, "if you mean 28 GHz, write 28e9"),
    ],
)
def test_a_wrong_unit_is_refused(changes, message):
    with pytest.raises(beamctl.InputError, match=message):
        beamctl.load_bench(bench() | changes)


@pytest.mark.parametrize("spacing", [0.55, 0.62, 0.8, 1.1])
def test_a_grating_lobe_is_named_when_it_is_in_view(spacing):
    text, lobe = warnings(bench(16, spacing=spacing), steer_deg=40), sine(40) - 1 / spacing
    if lobe < -1:
        assert text == ""
    else:
        assert f"grating lobe is in view at {np.degrees(np.arcsin(lobe)):.1f}°" in text


def test_a_triangular_lattice_has_its_own_grating_lobes():
    places = [(0.7 * (x + y % 2 / 2), 0.7 * 0.75**0.5 * y) for x in range(6) for y in range(6)]
    keys = bench(array={"positions_wavelengths": places})
    assert warnings(keys, steer_deg=[35, 0]) == ""
    assert abs(plain_sum(places, np.ones(36), 0, 1 / (0.7 * 0.75**0.5))) == pytest.approx(36)
    assert "φ = -90.0°" in warnings(keys, steer_deg=[50, 90])


@pytest.mark.parametrize(
    ("count", "nbar", "mend"), [(32, 3, "`nbar` to"), (16, 12, "more elements")]
)
def test_a_taper_that_misses_its_design_level_says_so(count, nbar, mend):
    plan = beamctl.plan({"taper": TAYLOR | {"sidelobe_db": -45, "nbar": nbar}}, bench(count))
    reached, _ = line_figures(plan.positions_wavelengths, plan.ideal.weights)
    [warning] = plan.warnings
    assert f"reaches only {reached:.1f} dB" in warning
    assert mend in warning


def test_a_gap_in_an_element_file_is_named(tmp_path):
    angles = np.r_[-90:20, 50:91]
    file = write_cut(tmp_path / "element.csv", angles, np.cos(np.radians(angles)) + 0.1)
    assert "no data from 19° to 50°" in warnings(bench(element={"file": str(file)}))


def test_frequencies_in_gigahertz_get_one_plain_line(cli):
    with beamctl.local_daemon(fast_bench()) as client:
        done = cli(
            "measure", "--steer", 0, "--frequencies-hz", "9.75:10.25:0.25", "--url", client.url
        )
    assert done.code == 2
    assert done.err.splitlines() == [
        "error: frequencies_hz[0]: 9.75 Hz is too low; if you mean 9.75 GHz, write 9.75e9"
    ]


def test_an_edited_bench_is_noticed_by_status_and_the_next_job(cli, saved):
    with beamctl.local_daemon(saved("a.json", fast_bench())) as client:
        saved("a.json", fast_bench())
        assert client.status()["warnings"] == []
        saved("a.json", fast_bench(spacing=0.6))
        for command in (["status"], ["apply", "--steer", 5], ["measure", "--angles", "-9:9:2"]):
            assert cli(*command, "--url", client.url).err.count("a.json has changed") == 1
        saved("a.json", fast_bench())
        assert client.apply({"steer_deg": 5})["warnings"] == []
