"""One known field, written in each simulator's layout; and any bytes at all."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import beamctl
from beamctl.config.bench import read_bench
from support import TAYLOR, bench, db, fast_bench, sine

THETAS, PHIS = np.arange(0, 181, 5.0), np.arange(0, 361, 30.0)


def x_polarised(theta, phi):
    """It leans towards +x, so a mirrored or transposed reading shows."""
    return (2 + sine(theta) * sine(90 - phi)) * (1.1 + sine(90 - theta))


def fields(theta, phi, copolar=x_polarised):
    value = complex(copolar(theta, phi))
    parts = value * sine(90 - phi), -value * sine(phi)
    return " ".join(f"{part.real:.9e} {part.imag:.9e}" for part in parts)


def ffd(copolar=x_polarised):
    rows = [fields(theta, phi, copolar) for theta in THETAS for phi in PHIS]
    return "\n".join(["0 180 37", "0 360 13", "Frequencies 1", "Frequency 3e9", *rows])


def cst_row(theta, phi):
    size = x_polarised(theta, phi)
    return (
        f"{theta} {phi} {db(size)} {db(size * sine(90 - phi))} {180 * (90 < phi < 270)} "
        f"{db(size * sine(phi))} {180 * (phi < 180)} 40"
    )


BY_PHI = [(theta, phi) for phi in PHIS for theta in THETAS]
FILES = {
    "a.ffd": ffd(),
    "a.ffs": "\n".join(
        [
            "// CST Farfield Source File\n// Radiated/Accepted/Stimulated Power , "
            f"Frequency\n{1 / 60}\n1\n1\n3e9",
            "// >> Total #phi samples, total #theta samples\n13 37",
            "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):",
            *(f"{phi} {theta} {fields(theta, phi)}" for theta, phi in BY_PHI),
        ]
    ),
    "a.ffe": "\n".join(
        [
            "##File Type: Far field\n** a comment\n\n#Request Name: FF\n#Frequency: 3.0E+009",
            "#No. of Theta Samples: 37\n#No. of Phi Samples: 13",
            '#  "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Total)"',
            *(
                f"{theta} {phi} {fields(theta, phi)} {db(x_polarised(theta, phi))}"
                for theta, phi in BY_PHI
            ),
        ]
    ),
    "a.cut": "\n".join(
        line
        for phi in (0, 90)
        for line in [
            "Field data",
            f"-180.0 5.0 73 {phi}.0 1 1 2",
            *(fields(theta, phi) for theta in range(-180, 181, 5)),
        ]
    ),
    "cst.txt": "\n".join(
        [
            "Theta [deg.]  Phi   [deg.]  Abs(Dir.)[dBi   ]   Abs(Theta)[dBi   ]  "
            "Phase(Theta)[deg.]  Abs(Phi  )[dBi   ]  Phase(Phi  )[deg.]  Ax.Ratio[dB    ]",
            "-" * 40,
            *(cst_row(*each) for each in BY_PHI),
        ]
    ),
}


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


SEEDS = {
    **FILES,
    "a.msi": "NAME a\nFREQUENCY 900\nGAIN 3\nHORIZONTAL 4\n0 0\n90 3\n180 9\n270 4\nVERTICAL 1\n0 "
    "0\n",
    "a.csv": "freq_ghz,phi,theta_deg,s21_db,s21_deg\n"
    + "".join(f"3,0,{n * 20},-{abs(n)},{n}\n" for n in range(-5, 6)),
    "log.csv": "ph1,ph2,re,im\n0,1,1,0\n1,1,0,1\n2,3,0.5,1\n",
    "states.csv": "code,gain_db,phase_deg\n0,0,0\n1,-1,20\n2,-1,45\n",
    "b.txt": "f_low [GHz]: 3\n\n0\t0\t3\t3\n-90\t0\t-5\t1\n0\t0\t-1\t2\n90\t0\t-6\t3\n",
    "a.s2p": "# GHz S MA R 50\n1 0 0 1 0 0 0 0 0\n2 0 0 1 9 0 0 0 0\n",
}
PIECES = st.sampled_from(
    [b"", b"\n", b",", b" ", b"-", b"1e999", b"1e300", b"nan", b"-inf", b"0", b'"', b"#", b"9" * 30]
) | st.binary(max_size=4)


@pytest.mark.parametrize("name", SEEDS)
@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 12), PIECES), max_size=4),
    st.none() | st.integers(0, 600) | st.binary(),
)
def test_any_bytes_give_a_result_or_a_clear_error(tmp_path, name, edits, ending):
    data = SEEDS[name].encode()
    for at, length, piece in edits:
        at %= len(data) + 1
        data = data[:at] + piece + data[at + length :]
    (tmp_path / name).write_bytes(ending if isinstance(ending, bytes) else data[:ending])
    with contextlib.suppress(beamctl.InputError):
        assert json.dumps(beamctl.inspect(tmp_path / name), allow_nan=False)
    with contextlib.suppress(beamctl.InputError):
        loaded = read_bench(bench(2, element={"file": str(tmp_path / name)}))
        assert np.isfinite(loaded.array.pattern([1, 1]).cut([0, 50])).all()
