"""Files that could be taken for something else: each is read rightly, or asked about."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
import skrf
from scipy.io import savemat
from skrf.networkSet import NetworkSet

import beamctl
from beamctl.config.bench import read_bench
from support import DATA, ROOT, bench, db, needs_data, needs_program, write_s2p

CASES = ROOT / "tests/formats/cases"
FREE = CASES / "four_free.bench.toml"
STEERED = np.array([0.5, 1, 1, 0.5]) * np.exp(-1j * np.radians([0, 60, 120, 180]))


@pytest.fixture
def written(tmp_path):
    def write(content, name="file.txt", encoding="utf-8"):
        (tmp_path / name).write_bytes(content.encode(encoding))
        return tmp_path / name

    return write


def rows(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def planned(file, **keys):
    return beamctl.plan({"method": "weights", "file": str(file), **keys}, FREE)


def codes_of(table, kind, **keys):
    keys = {"phase_shifter" if kind == "phase" else kind: {"states": str(table), **keys}}
    return read_bench(bench(2, **keys)).array.controls[kind].table.codes.tolist()


@pytest.mark.parametrize(
    ("name", "key", "value", "within"),
    [
        ("cst_abs_v.txt", "sidelobe_db", -12.8, 0.05),
        ("feko_azimuth_cut.ffe", "peak_deg", 30, 0.01),
        ("feko_azimuth_cut.ffe", "peak_db", 5, 0.01),
        *[(each, "peak_db", 0, 1e-6) for each in ("nec.out", "satenv.txt", "nsma.adf")],
        *[(each, "peak_deg", 0, 6) for each in ("nec.out", "satenv.txt", "nsma.adf")],
    ],
)
def test_a_patterns_figure(name, key, value, within):
    assert beamctl.inspect(CASES / name)["metrics"][key] == pytest.approx(value, abs=within)


@pytest.mark.parametrize(
    ("name", "options", "labels", "levels", "phases"),
    [
        ("att_logmag", {"level_unit": "db"}, [0, 1, 2], [-1, -1.5, -2], None),
        ("states.mdf", {}, [0, 1, 2, 3], [-3] * 4, [0, -90, -180, 90]),
        ("sweep.cti", {"frequency_hz": 2.4e9}, [2], [-3.098], [-45]),
        ("states_hex.csv", {}, list(range(8)), [-3] * 8, [0, -45, -90, -135, -180, 135, 90, 45]),
        ("weights.mat", {}, [0, 1, 2, 3], db(STEERED), [0, -60, -120, -180]),
    ],
)
def test_a_lists_values(name, options, labels, levels, phases):
    result = beamctl.inspect(CASES / name, **options)
    assert result["labels"] == labels and result["levels_db"] == pytest.approx(levels, abs=1e-3)
    assert result["phases_deg"] == (phases and pytest.approx(phases))


def test_a_labels_unit_and_base_reach_the_codes():
    beam, attenuators = CASES / "att.beam.toml", CASES / "att_whole_db.bench.toml"
    plan = beamctl.plan(beam, attenuators, quantizer="round")
    assert list(plan.quantized.attenuator_codes) == [12, 0, 6, 4]
    plan = beamctl.plan({"steer_deg": 14.5}, CASES / "states_binary.bench.toml", quantizer="round")
    assert list(plan.quantized.phase_codes) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("names", "keys", "codes"),
    [
        ("ps_0deg ps_45deg ps_90deg ps_180deg", {}, [0, 1, 2, 4]),
        ("0deg 22deg 45deg 68deg", {"bits": 5}, [0, 2, 4, 6]),
        ("s_08 s_09 s_0A s_0B", {}, [8, 9, 10, 11]),
        ("0x00 0x01 0x10 0x11", {}, [0, 1, 16, 17]),
        ("b00 b01 b10 b11", {}, [0, 1, 2, 3]),
        ("0V 2V 4V 6V", {}, [0, 1, 2, 3]),
        ("0 1 10 11", {"label_unit": "binary"}, [0, 1, 2, 3]),
        ("0 1 10 11", {"label_unit": "code"}, [0, 1, 10, 11]),
    ],
)
def test_states_named_in_files_and_in_a_table(tmp_path, written, names, keys, codes):
    (folder := tmp_path / "states").mkdir()
    for at, name in enumerate(names.split()):
        write_s2p(folder / f"{name}.s2p", np.exp(0.3j * at))
    cells = [
        each.removeprefix("ps_").removeprefix("s_").removeprefix("b") for each in names.split()
    ]
    table = written(rows("state,gain_db,phase_deg", cells, [0] * 4, [0, 20, 40, 60]))
    assert codes_of(folder, "phase", **keys) == codes_of(table, "phase", **keys) == codes


def test_a_loss_is_no_gain_and_a_table_may_name_its_states_in_db(written):
    table = written(
        rows("Setting (dB),IL (dB),Phase (deg)", [0, 1, 2], [1.5, 2.5, 3.5], [0, 9, 20])
    )
    assert beamctl.inspect(table)["levels_db"] == pytest.approx([-1.5, -2.5, -3.5])
    assert codes_of(table, "attenuator", step_db=0.25, bits=5) == [0, 4, 8]


def test_bare_labels_that_do_not_fit_the_step_are_doubted(written):
    table = written(rows("state,gain_db,phase_deg", [0, 1, 2], [-1, -2, -3], [0, 9, 20]))
    keys = bench(2, attenuator={"states": str(table), "step_db": 0.5, "bits": 4})
    assert "label_unit" in beamctl.plan({}, keys).warnings[0]


@pytest.mark.parametrize("form", ["ri", "db"])
def test_an_mdif_file_that_scikit_rf_wrote_is_a_state_table(tmp_path, form):
    def network(code, celsius):
        s = np.tile([[0.1, 0.01], [0.5 * np.exp(0.4j * code + 1j * celsius), 0.2]], (2, 1, 1))
        return skrf.Network(f=[2e9, 4e9], s=s, name=f"{code}_{celsius}")

    pairs = [(code, celsius) for celsius in (25, 85) for code in (2, 0, 1)]
    values = dict(zip(("state", "temp"), map(list, zip(*pairs, strict=True)), strict=True))
    every = NetworkSet([network(*each) for each in pairs])
    every.write_mdif(str(file := tmp_path / "part.mdf"), values, form=form)
    with pytest.raises(beamctl.InputError, match="--select temp=25"):
        beamctl.inspect(file)
    keys = bench(2, phase_shifter={"states": str(file), "select": {"temp": 85}})
    gains = read_bench(keys).array.controls["phase"].table.at(3e9)[0]
    assert gains == pytest.approx(np.exp([0, 0.4j, 0.8j]))


def test_a_citi_file_with_a_segment_list_and_half_a_matrix(written):
    text = "CITIFILE A.01.00\nNAME DATA\nVAR FREQ  MAG 2\nDATA S[1,1] RI\nDATA S[2,1] RI\n"
    text += "SEG_LIST_BEGIN\nSEG 1e9 2e9 2\nSEG_LIST_END\n"
    text += "BEGIN\n9,9\n9,9\nEND\nBEGIN\n1,0\n0,0.1\nEND\n"
    result = beamctl.inspect(written(text), frequency_hz=2e9)
    assert (result["levels_db"], result["phases_deg"]) == ([-20], [90])


SIZES, PHASES = np.abs(STEERED), [0, -60, -120, -180]
WEIGHTS = {
    "a row": ",".join(f"{each:.5f}".replace("j", "i") for each in STEERED),
    "spaced": "\n".join(
        f"   {z.real:.5f} {'+-'[int(z.imag < 0)]} {abs(z.imag):.5f}i" for z in STEERED
    ),
    "numbered": rows("n,w", [1, 2, 3, 4], [f"{each:.5f}" for each in STEERED]),
    "i and q": rows("Channel,I,Q", [1, 2, 3, 4], STEERED.real, STEERED.imag),
    "angle": rows("Element,Magnitude,Angle (deg)", [1, 2, 3, 4], SIZES, PHASES),
    "symbol": rows("w_mag,w_phase", SIZES, PHASES),
    "attenuation": rows("Element,Attenuation (dB),Phase", [1, 2, 3, 4], -db(SIZES), PHASES),
    "hfss, out of order, in mixed units": "Source,Magnitude,Phase\nP4:1,250mW,-180deg\n"
    "P1:1,0.25W,0deg\nP3:1,1W,-2.094395rad\nP2:1,1W,-60deg",
}


@pytest.mark.parametrize("name", WEIGHTS)
def test_weights_as_programs_write_them(written, name):
    plan = planned(file := written(WEIGHTS[name]))
    assert plan.ideal.weights == pytest.approx(STEERED, abs=1e-3) and not plan.warnings
    assert beamctl.inspect(file)["kind"] == "weights"


def test_weights_from_the_cases_and_from_numpy_and_scipy(tmp_path):
    np.savetxt(tmp_path / "w.txt", STEERED)
    np.save(tmp_path / "w.npy", STEERED)
    cases = [CASES / f"weights_{each}.csv" for each in ("shift", "matlab", "hfss")]
    for file in [*tmp_path.iterdir(), *cases]:
        assert planned(file).ideal.weights == pytest.approx(STEERED, abs=1e-3)
    savemat(tmp_path / "real.mat", {"w": SIZES})
    assert planned(tmp_path / "real.mat").ideal.weights == pytest.approx(SIZES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows("amplitude", SIZES), "has no phase"),
        (rows("x_mm,re,im", [3, 2, 1, 0], STEERED.real, STEERED.imag), "`x_mm` could change"),
        (rows("amplitude,phase,Delay (ps)", SIZES, PHASES, [0, 5, 9, 9]), r"`Delay (ps)` could"),
        (rows("n,amplitude,phase", [1, 2, 3, 4], SIZES, PHASES) + "\nTotal,3,-360", "totals"),
    ],
)
def test_what_a_weight_list_lacks_or_leaves_is_warned_of(written, cli, text, words):
    file = written(text)
    assert words in planned(file).warnings[0]
    Path("w.beam.toml").write_text(f'method = "weights"\nfile = "{file}"')
    said = cli("plan", "w.beam.toml", "--bench", FREE).err
    assert said.count(words) == 1 and f"read {file}: 4 weights" in said


ANGLES, LEVELS, TURNS = [-30, -15, 0, 15, 30], [-9, -3, -1, -4, -8], [10, 20, 30, 40, 50]


@pytest.mark.parametrize(
    ("names", "phases"),
    [
        ("Gain (dBi),Return Loss (dB),Return Loss (deg)", None),
        ("Gain (dBi),S11 (dB),S11 phase", None),
        ("S21 (dB),S11 (deg),S21 (deg)", TURNS),
        ("Gain (dBi),Temperature,Insertion phase", TURNS),
        ("Gain (dBi),Temperature,Roll (deg)", None),
    ],
)
def test_a_column_is_the_phase_only_if_it_belongs_to_the_level(written, names, phases):
    result = beamctl.inspect(written(rows(f"az,{names}", ANGLES, LEVELS, [-70] * 5, TURNS)))
    assert result["levels_db"] == pytest.approx(LEVELS)
    assert result["phases_deg"] == (phases and pytest.approx(phases))
    assert bool(result["warnings"]) == ("Roll" in names)


def test_a_logs_angle_is_where_the_probe_stood(written):
    def phases(file, **options):
        gains = beamctl.calibrate(file, CASES / "four.bench.toml", **options)["gains"][0]
        return np.array(gains) @ [1, 1j]

    plain, text = CASES / "log_plain.csv", (CASES / "log_angle.csv").read_text()
    assert phases(CASES / "log_angle.csv") == pytest.approx(phases(plain))
    turned = written(text.replace("\n0,", "\n20,"))
    assert phases(turned) == pytest.approx(phases(plain, angle_deg=20))
    with pytest.raises(beamctl.InputError, match=r"varies.*--select angle_deg=20"):
        phases(written(text.replace("\n0,", "\n20,", 5)))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ((CASES / "near_field.cut").read_text(), "near field"),
        ((CASES / "atoll.csv").read_text(), "is an Atoll table, which beamctl does not read"),
        ("CM dipole\nCE\nGW 1 11 0 0 -1 0 0 1 0.01\nGE 0\nEN\n", "NEC input deck"),
        ("MATLAB 7.3 MAT-file", "-v7"),
        (rows("Elevation (m),level_db", ANGLES, LEVELS), "--angle-column"),
        (rows("az,level_db", ANGLES, [*LEVELS[:4], "2mW"]), "line 6.*another unit"),
        (rows("az,Path loss", ANGLES, TURNS), "--level-unit loss_db"),
        (rows("code,gain_db,phase_deg", [0, 1, 10, 11], [0] * 4, PHASES), "--label-unit"),
    ],
    ids=range(8),
)
def test_what_is_not_read_says_why(written, content, words):
    with pytest.raises(beamctl.InputError, match=words):
        beamctl.inspect(written(content))


def test_a_flat_pattern_has_no_figures_and_cannot_be_compared():
    result = beamctl.inspect(CASES / "flat.csv")
    assert set(result["metrics"].values()) == {None} and "flat" in result["warnings"][0]
    with pytest.raises(beamctl.InputError, match="flat"):
        beamctl.compare(CASES / "flat.csv", FREE, beam={})


def test_commas_in_an_ffd_file():
    commas, spaces = (beamctl.inspect(CASES / f"{each}.ffd") for each in ("commas", "spaces"))
    assert commas["levels_db"] == spaces["levels_db"]


def test_a_dual_polarised_set_asks_for_its_port():
    with pytest.raises(beamctl.InputError, match=r"select = \{ port = 1 \}"):
        beamctl.plan({}, CASES / "dual.bench.toml")
    element = {"file": str(CASES / "dual/index.txt"), "select": {"port": 2}, "polarization": "x"}
    keys = bench(array={"positions_m": [-0.03125, 0.03125]}, element=element, frequency_hz=2.4e9)
    assert {Path(each).name for each in read_bench(keys).file_digests} == {
        "index.txt",
        "el_2.ffd",
        "el_4.ffd",
    }


def test_one_side_of_an_elements_cut_is_mirrored_with_a_warning(written):
    angles = np.arange(0, 91, 5)
    file = written(rows("theta,gain_db", angles, db(np.cos(np.radians(angles)) + 0.01)))
    keys = bench(2, element={"file": str(file)})
    left, right = (beamctl.plan({"steer_deg": each}, keys) for each in (-30, 30))
    assert left.ideal.metrics.peak_deg == pytest.approx(-right.ideal.metrics.peak_deg)
    assert "mirror" in left.warnings[0]


@needs_program("nec2c")
def test_what_nec2c_prints_for_a_half_wave_dipole(written, tmp_path):
    deck = "CM\nCE\nGW 1 41 0 0 -0.25 0 0 0.25 1e-5\nGE 0\nEX 0 1 21 0 1 0\nFR 0 2 0 0 299.79 50\n"
    written(deck + "RP 0 37 2 1000 0 0 5 90\nEN\n", "a.nec")
    subprocess.run(["nec2c", "-i", "a.nec", "-o", "a.out"], cwd=tmp_path, check=True)
    result = beamctl.inspect(tmp_path / "a.out", frequency_hz=299.79e6)
    thetas = np.radians(result["angles_deg"][3:-3])
    textbook = 2.15 + db(np.cos(np.pi / 2 * np.cos(thetas)) / np.sin(thetas))
    assert result["levels_db"][3:-3] == pytest.approx(textbook, abs=0.2)
    assert result["frequencies_hz"] == [299.79e6, 349.79e6]


def test_satimos_columns_in_radians(written):
    names = ["Frequency", "Azimuth", "Elevation", "EPhi. Real part", "EPhi. Imaginary part"]
    names += ["ETheta. Real part", "ETheta. Imaginary part"]
    lines = [
        f"{hertz}\t0\t{np.radians(angle)}\t0\t{0.6 * size}\t{0.8 * size}\t0"
        for hertz in (2e9, 3e9)
        for angle, size in zip(ANGLES, 10 ** (np.array(LEVELS) / 20) * 3e9 / hertz, strict=True)
    ]
    result = beamctl.inspect(
        written("\n".join(["Pattern", "\t".join(names), *lines])), frequency_hz=3e9
    )
    assert result["angles_deg"] == ANGLES and result["levels_db"] == pytest.approx(LEVELS)


def test_nsmas_cuts_and_polarisations(written):
    def cut(name, polarization, shift):
        points = "".join(f"{a},{b + shift},\n" for a, b in zip(ANGLES, LEVELS, strict=True))
        return f"PATCUT:,{name}\nPOLARI:,{polarization}\nNUPOIN:,5\n{points}"

    text = "GUNITS:,DBD/DBD\nMDGAIN:,10\nPATFRE:,900\n"
    file = written(text + cut("EL", "V/V", 1) + cut("AZ", "V/H", -30) + cut("AZ", "V/V", 11))
    for options, shift in (({}, 11), ({"cut": "vertical"}, 1), ({"polarization": "cross"}, -30)):
        result = beamctl.inspect(file, **options)
        assert result["levels_db"] == pytest.approx(np.array(LEVELS) + shift + 2.15)
    assert (result["gain_dbi"], result["frequency_hz"]) == (12.15, 9e8)


@needs_data
def test_a_robots_scan_gives_its_own_distance_and_polarisation():
    file, angles = DATA / "lens-horn-near-field/X_00.txt", np.arange(-20, 20, 0.1)
    result = beamctl.nearfield(file, frequency_hz=10.02e9, angles_deg=angles, elevations_deg=[0])
    assert np.ptp(angles[np.array(result["pattern"]["h_db"]) > -3.01]) == pytest.approx(
        14.9, abs=0.5
    )
    assert result["scan"]["distance_m"] == 0.05


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp932", "表"),
        ("cp932", "角度のテスト"),
        ("cp949", "안테나 배열"),
        ("gbk", "相控阵天线"),
        ("cp1251", "Антенная решётка"),
        ("cp1252", "Größe “A”, 20 °C, João’s ação"),
    ],
)
def test_code_pages(written, encoding, name):
    file = written(f'name = "{name}"\nsteer_deg = 10\n', "a.beam.toml", encoding)
    assert beamctl.load_beam(file).name == name
    assert bool(beamctl.plan(file, FREE).warnings) == (encoding != "cp1252")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (rows("角度 (°),利得 (dB)", ANGLES, LEVELS), "cp932"),
        (rows("각도 (°),이득 (dB)", ANGLES, LEVELS), "cp949"),
        (rows("az,dB", ["－３０", "－１５", "０", "１５", "３０．０"], LEVELS), "utf-8"),
        (rows("az,dB", ["30-", "(15)", 0, 15, 30], [f"{-each}-" for each in LEVELS]), "utf-8"),
        (
            rows("az,gain", [f"{np.radians(a)} rad" for a in ANGLES], [f"{a}dB" for a in LEVELS]),
            "utf-8",
        ),
        (rows("az,p", ANGLES, [f"{10 ** (each / 10)} mW" for each in LEVELS]), "utf-8"),
        (rows("az,dB", [*ANGLES, "Average"], [*LEVELS, -5]), "utf-8"),
        ("```csv\n" + rows("az,dB", ANGLES, LEVELS) + "\n```", "utf-8"),
    ],
    ids=range(8),
)
def test_untidy_cells(written, text, encoding):
    result = beamctl.inspect(written(text, encoding=encoding))
    assert result["angles_deg"] == pytest.approx(ANGLES)
    assert result["levels_db"] == pytest.approx(LEVELS)


def test_untidy_keys(written):
    text = (
        'name = "4\xa0a"\nserial_number = "4"\nfrequency_ghz\xa0= "2.4"\n[array]\nelements = "4"\n'
    )
    text += 'spacing_wavelengths = ０.５\n[phase_shifter]\nbits = 3\ndirection = "Delay"\n'
    keys = beamctl.load_bench(written(text, "a.bench.toml")).to_dict()
    assert (keys["name"], keys["serial_number"], keys["frequency_hz"]) == ("4\xa0a", "4", 2.4e9)
    assert (keys["array"]["elements"], keys["phase_shifter"]["direction"]) == (4, "delay")


def test_inspect_reads_what_other_commands_read(written, tmp_path):
    calibration = beamctl.calibrate(CASES / "log_plain.csv", CASES / "four.bench.toml")
    for name in ("c.json", "c.csv"):
        beamctl.export(calibration, tmp_path / name)
    study = f'bench = "{FREE}"\nbeam = {{}}\n[sweep]\nsteer_deg = [0, 10]\n'
    twice = np.tile([ANGLES, LEVELS, TURNS], 2)
    kinds = {
        FREE: "bench",
        CASES / "att.beam.toml": "beam",
        tmp_path / "c.json": "calibration",
        tmp_path / "c.csv": "calibration",
        written(study, "s.toml"): "study",
        written("name,ph1,ph2\na,0,1\nb,2,3\n", "book.csv"): "codebook",
        written("frequency_ghz,gain_dbi\n2,9\n3,10\n", "horn.csv"): "sweep",
        written(rows("element,az,db,phase", [0] * 5 + [1] * 5, *twice), "e.csv"): "pattern",
    }
    assert {file: beamctl.inspect(file)["kind"] for file in kinds} == kinds
