import io

import numpy as np
import openpyxl
import pytest

import beamctl
from support import bench

ANGLES = np.arange(-90, 91, 7.5)
LEVELS = np.round(-((ANGLES - 15) ** 2) / 170 - 0.125, 3)
FIELDS = 10 ** (LEVELS / 20)


def table(header, *columns, delimiter=",", decimal="."):
    rows = [
        delimiter.join(str(cell).replace(".", decimal) for cell in row)
        for row in zip(*columns, strict=True)
    ]
    return "\n".join([header, *rows]) + "\n"


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes only"])
    for name in sheets:
        page = book.create_sheet(name)
        for row in [
            ["Chamber 2"],
            [],
            [None, "Az (°)", "Gain (dBi)"],
            *([None, *each] for each in zip(ANGLES, LEVELS, strict=True)),
        ]:
            page.append(row)
    book.save(buffer)
    return buffer.getvalue()


CLEAN = table("angle_deg,level_db", ANGLES, LEVELS)
SAME = np.ones(len(ANGLES))
TWICE = np.tile(ANGLES, 2)
STACKED = np.concatenate([LEVELS[::-1], LEVELS])
UNTIDY = {
    **{
        each: (
            table("Angle (°)\tLevel [dB]", ANGLES, LEVELS, delimiter="\t", decimal=",")
            .replace("\n", "\r\n")
            .encode(each),
            {},
        )
        for each in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "semicolons": (
        "sep=;\n" + table("Azimuth [deg];Amp_dB;", ANGLES, LEVELS, delimiter=";", decimal=","),
        {},
    ),
    "spaces": (
        table("  Theta [deg]   Gain [dBi]\n-------", ANGLES, LEVELS, delimiter="   ", decimal=","),
        {},
    ),
    "titles": (
        "Cut 3, after lunch\nPoints,25\n# by hand\n\n" + CLEAN.replace("\n", "\n,\n") + "END\n",
        {},
    ),
    "commented header": ("# " + CLEAN, {}),
    "unit row": (table("AZ,POWER\n[deg],[mW]", ANGLES, FIELDS**2), {}),
    "no header": (CLEAN.partition("\n")[2], {}),
    "gaps": (CLEAN + "95,\n100,NaN\n", {}),
    "typeset": (
        table(
            "angle;level",
            [f"{each}°" for each in ANGLES],
            [f"{each} dB".replace("-", "−") for each in LEVELS],
            delimiter=";",
        ),
        {},
    ),
    "radians": (
        table("time,pan_rad,power_dbm", ["2026-01-01 10:00"] * 25, np.radians(ANGLES), LEVELS),
        {},
    ),
    "descending from 0 to 360": (table("az,dB", ANGLES[::-1] % 360, LEVELS[::-1]), {}),
    "complex": (table("angle,Re(S21),Im(S21)", ANGLES, FIELDS * 0.6, FIELDS * 0.8), {}),
    "hfss": (
        table(
            '"Freq [GHz]","Phi [deg]","Theta [deg]","GainTotal []"',
            3 * np.tile(SAME, 2),
            np.repeat([90, 0], 25),
            TWICE,
            10 ** (STACKED / 10),
        ),
        {},
    ),
    "hfss wide": (
        table(
            '"Theta [deg]","dB(GainTotal) [] - Freq=\'3GHz\' Phi=\'90deg\'","dB(GainTotal) [] - '
            "Freq='3GHz' Phi='0deg'\"",
            ANGLES,
            LEVELS[::-1],
            LEVELS,
        ),
        {},
    ),
    "long": (
        table("f_MHz,angle_deg,s21_db", np.repeat([2400, 3000], 25), TWICE, STACKED),
        {"frequency_hz": 3e9},
    ),
    "wide": (table("angle,3.0 GHz,3.1 GHz", ANGLES, LEVELS, LEVELS[::-1]), {"frequency_hz": 3e9}),
    "bare frequencies": (
        table("angle,3.0,3.1", ANGLES, LEVELS, LEVELS[::-1]),
        {"frequency_hz": 3e9, "frequency_unit": "ghz"},
    ),
    "angles across": (
        table(
            "freq_ghz," + ",".join(map(str, ANGLES)),
            [3, 4],
            *np.column_stack([LEVELS, LEVELS[::-1]]),
        ),
        {"frequency_hz": 3e9},
    ),
    "grouped digits": (
        table("angle,level_db,freq_hz", ANGLES, LEVELS, ['"3,000,000,000"'] * 25),
        {"frequency_hz": 3e9},
    ),
    "turned": (
        table("angle_deg,level_db", 30 - ANGLES, LEVELS),
        {"reverse_angles": True, "angle_offset_deg": 30},
    ),
    "xlsx": (workbook("cut"), {}),
}
DOUBTFUL = {
    "angle-unit": (table("angle,level_db", np.radians(ANGLES), LEVELS), {"angle_unit": "rad"}),
    "level-unit": (table("angle_deg,level", ANGLES, FIELDS), {"level_unit": "field"}),
    "column": (table("angle_deg,co_db,cross_db", ANGLES, LEVELS, LEVELS - 20), {"column": "co_db"}),
    "angle-column": (
        table("angle set,angle read,level_db", ANGLES + 1, ANGLES, LEVELS),
        {"angle_column": "angle read"},
    ),
    "select pol": (
        table("pol,angle_deg,level_db", np.repeat(["H", "V"], 25), TWICE, STACKED),
        {"select": {"pol": "V"}},
    ),
    "select trial": (
        table("trial,angle_deg,level_db", np.repeat([1, 2], 25), TWICE, STACKED),
        {"select": {"trial": 2}},
    ),
    "frequency-unit": (
        table("angle_deg,level_db,freq", ANGLES, LEVELS, 3 * SAME),
        {"frequency_unit": "ghz"},
    ),
    "sheet": (workbook("a", "b"), {"sheet": "b"}),
}


def inspected(tmp_path, content, **options):
    (tmp_path / "cut.dat").write_bytes(content.encode() if isinstance(content, str) else content)
    return beamctl.inspect(tmp_path / "cut.dat", **options)


@pytest.mark.parametrize("name", [*UNTIDY, *DOUBTFUL])
def test_an_untidy_file_reads_as_a_clean_one(tmp_path, name):
    content, options = (UNTIDY | DOUBTFUL)[name]
    result = inspected(tmp_path, content, **options)
    assert result["angles_deg"] == pytest.approx(ANGLES)
    assert result["levels_db"] == pytest.approx(LEVELS)


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubt_names_the_option_that_settles_it(tmp_path, name):
    with pytest.raises(beamctl.InputError, match=f"cut.dat.*--{name}"):
        inspected(tmp_path, DOUBTFUL[name][0])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("angle_deg,level_db\n", {}, "no rows"),
        ("t,angle_deg,level_db\na,#DIV/0!,-3\nb,1,-4\nc,2,-5\n", {}, "line 2"),
        (CLEAN + "95,oops\n", {}, "line 27"),
        (CLEAN.replace("-64.978", "oops"), {}, "line 2"),
        ("angle_deg,level_db\n0,-49,694\n1,-48,1\n", {}, "decimal commas"),
        (UNTIDY["wide"][0], {"frequency_hz": 5e9}, "no cut at 5 GHz"),
        (CLEAN, {"column": "gain"}, "no column `gain`"),
        ("1," * 10_000_001, {}, "over 10,000,000 values"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "not a text file"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_gets_a_plain_message(tmp_path, content, options, message):
    with pytest.raises(beamctl.InputError, match=f"cut.dat.*{message}"):
        inspected(tmp_path, content, **options)


@pytest.mark.parametrize(
    "content",
    [
        "Element;Amplitude;Phase (deg)\n2;0,5;90\n1;1;0\n",
        "re\tim\n1\t0\n0\t0.5\n",
        "Taper\n\nch,gain_db,phase_rad\n0,0,0\n1,-6.0206,1.570796\n",
    ],
)
def test_weight_lists(tmp_path, content):
    (tmp_path / "w.txt").write_text(content)
    plan = beamctl.plan({"method": "weights", "file": str(tmp_path / "w.txt")}, bench(2))
    assert plan.ideal.weights == pytest.approx([1, 0.5j], abs=1e-5)


def test_a_keysight_csv(tmp_path):
    text = '!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),"A,1"(REAL),"A,1"(IMAG)\n'
    text += "1e9,0,0.1\n2e9,0,-1\n3e9,1,0\nEND\n"
    result = inspected(tmp_path, text, frequency_hz=2e9)
    assert (result["kind"], result["levels_db"], result["phases_deg"]) == ("sweep", [0], [-90])
