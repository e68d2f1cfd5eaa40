"""Simulators' files, as patterns and as elements."""

import numpy as np
import pytest

import beamctl
from beamctl.config.bench import read_bench
from pattern_files import FILES, ffd, x_polarised
from support import TAYLOR, bench, db, fast_bench, sine


@pytest.mark.parametrize("name", FILES)
def test_no_break_spaces_are_read_as_spaces(tmp_path, name):
    path, levels = tmp_path / name, []
    for space in " \xa0":
        path.write_text(FILES[name].replace(" ", space), encoding="utf-8")
        levels.append(beamctl.inspect(path)["levels_db"])
    assert levels[0] == levels[1]


@pytest.mark.parametrize("name", FILES)
def test_each_layout_gives_the_same_cuts_and_element(tmp_path, name):
    path = tmp_path / name
    path.write_text(FILES[name], encoding="utf-16", newline="\r\n")
    for options in ({}, {"cut": 90}, {"polarization": "x"}):
        result = beamctl.inspect(path, **options)
        expected = db(x_polarised(np.array(result["angles_deg"]), options.get("cut", 0)))
        assert result["levels_db"] == pytest.approx(expected, abs=1e-6)
        assert min(result["angles_deg"]) < -170
    pattern = beamctl.plan({}, bench(1, element={"file": str(path)})).ideal.pattern
    shape = np.abs(pattern.cut([40, -40, 40], [0, 0, 90])) / x_polarised(
        np.array([40, -40, 40]), np.array([0, 0, 90])
    )
    assert shape == pytest.approx(shape[0])


@pytest.mark.parametrize("from_origin", [False, True])
@pytest.mark.slow
def test_embedded_patterns_are_used_everywhere(tmp_path, from_origin):
    count, metres = 6, 299_792_458 / 6e9

    def own(element, theta, phi):
        u = sine(theta) * sine(90 - phi)
        return (1 + 0.3 * np.sin(element) * u) * np.exp(0.4j * np.cos(2 * element) * u)

    lines = ["Source Name  File Name  X Y Z"]
    for n in reversed(range(count)):
        shift = np.pi * n * from_origin
        (tmp_path / f"e{n}.ffd").write_text(
            ffd(lambda t, p, n=n, k=shift: own(n, t, p) * np.exp(1j * k * sine(t) * sine(90 - p)))
        )
        lines.append(f"A[{n}]:1 e{n} {n * metres} 0 0")
    (tmp_path / "set.txt").write_text("\n".join(lines))
    element = {"file": str(tmp_path / "set.txt")}

    def true_db(weights, angle):
        at = np.array([angle, 0])
        field = sum(
            w * own(n, at, 0) * np.exp(1j * np.pi * n * sine(at)) for n, w in enumerate(weights)
        )
        return db(field[0] / field[1])

    nulls = {"nulls": [{"direction_deg": 40, "depth_db": -70}]}
    for beam in ({"taper": TAYLOR}, {"method": "convex"}, {"method": "phase_only"}):
        assert (
            true_db(beamctl.plan(beam | nulls, bench(count, element=element)).ideal.weights, 40)
            < -69
        )
    searched = beamctl.plan(nulls, bench(count, 5, element=element)).quantized
    assert true_db(searched.weights, 40) == pytest.approx(searched.checks[0].value, abs=0.1)
    with beamctl.local_daemon(fast_bench(count, element=element)) as client:
        run = client.measure({"steer_deg": 20}, angles_deg=range(-90, 91, 6), quantizer="round")[
            "run"
        ]
        assert client.comparison(run)["stray_signal_db"] < -100
    with pytest.raises(beamctl.InputError, match="not where"):
        read_bench(bench(count, spacing=0.6, element=element))
