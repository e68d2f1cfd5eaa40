"""Figures of measured cuts, against plain summation, with noise, coarse steps and gaps."""

from pathlib import Path

import numpy as np
import pytest

import beamctl
from support import bench, line_figures, plain_sum, sine, write_cut

FILES = Path(__file__).with_name("files")
FOUR = [(n / 2, 0) for n in range(4)]


def noisy(tmp_path, angles, noise_db, seed, positions=FOUR):
    field = plain_sum(positions, np.ones(len(positions)), sine(angles))
    factors = 10 ** (np.random.default_rng(seed).normal(0, noise_db, len(angles)) / 20)
    return write_cut(tmp_path / "cut.csv", angles, field * factors)


def test_nothing_is_read_across_a_gap(tmp_path):
    assert beamctl.inspect(FILES / "half_cut.cut")["metrics"]["beamwidth_deg"] is None
    cut = noisy(tmp_path, np.r_[-90:6, 25:91], 0, 0)
    result = beamctl.compare(cut, bench(4, 3), phase_codes=[0] * 4)
    assert result["measured"]["beamwidth_deg"] is None
    assert "5° to 25°" in result["findings"][0]["message"]


def test_a_broad_rippled_lobe_peaks_where_its_samples_do():
    metrics = beamctl.inspect(FILES / "broad_lobe.csv")["metrics"]
    assert metrics["peak_deg"] == pytest.approx(-25, abs=1)


def test_noise_on_the_main_lobe_is_no_sidelobe():
    result = beamctl.compare(
        FILES / "noisy_cut.csv", bench(4, 3), phase_codes=[0] * 4, max_sidelobe_error_db=3
    )
    assert result["verdict"] == "pass"
    assert result["measured"]["sidelobe_db"] == pytest.approx(-11.3, abs=0.6)
    assert result["measured"]["beamwidth_deg"] == pytest.approx(26.3, abs=0.6)


@pytest.mark.parametrize("step", [0.5, 1, 2, 5, 10])
@pytest.mark.parametrize("noise_db", [0, 0.25, 0.5, 1])
def test_figures_stand_up_to_noise_at_any_step(tmp_path, noise_db, step):
    sidelobe, width = line_figures(FOUR, np.ones(4))
    # Fewer samples average less of the noise away.
    slack = noise_db * (1 + step / 4)
    for seed in range(8):
        cut = noisy(tmp_path, np.arange(-90, 90.1, step), noise_db, seed)
        metrics = beamctl.inspect(cut)["metrics"]
        assert metrics["sidelobe_db"] == pytest.approx(sidelobe, abs=0.4 + slack)
        assert metrics["beamwidth_deg"] == pytest.approx(width, abs=0.7 + 1.2 * slack)
        assert metrics["peak_deg"] == pytest.approx(0, abs=0.01 + 1.2 * slack)


def test_the_uncertainty_is_the_scatter_of_repeated_cuts(tmp_path):
    angles = np.arange(-90, 91)
    results = [beamctl.inspect(noisy(tmp_path, angles, 0.4, seed)) for seed in range(40)]
    for key in ("peak_deg", "beamwidth_deg", "sidelobe_db"):
        scatter = np.std([each["metrics"][key] for each in results])
        stated = np.median([each["uncertainty"][key] for each in results])
        assert 0.55 < stated / scatter < 1.8, key
