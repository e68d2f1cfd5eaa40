import numpy as np
import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.formats.sweeps import read_s21
from support import DATA, bench, chaj_bench, db, needs_data, write_s2p


def table_of(keys, kind="phase"):
    return read_bench(keys).array.controls[kind].table


def shifter(path, **keys):
    return bench(2, phase_shifter={"states": str(path), **keys})


def test_an_indented_option_line(tmp_path):
    (tmp_path / "a.s2p").write_text("  #  HZ  S  DB  R  50\n2400000000 -20 0 -3 -45 -60 0 -20 0\n")
    [s21] = read_s21(tmp_path / "a.s2p", None).values
    assert s21 == pytest.approx(0.7079 * np.exp(-0.25j * np.pi), abs=1e-4)


def test_names_give_the_codes_with_gaps_and_cables_drop_out(tmp_path):
    cable = 0.3 * np.exp([0.4j, 2.9j])
    for code in (0, 1, 2, 10):
        write_s2p(tmp_path / f"PE44820-{code}.s2p", cable * np.exp([0.1j * code, 0.2j * code]))
    write_s2p(tmp_path / "ref.s2p", 1)
    table = table_of(shifter(tmp_path, bits=4))
    assert table.codes.tolist() == [0, 1, 2, 10]
    assert table.at(3e9)[0] == pytest.approx(np.exp(0.15j * table.codes))


def test_a_table_with_a_row_for_each_channel(tmp_path):
    file = tmp_path / "states.csv"
    file.write_text("channel,code,gain_db,phase_deg\n1,1,0,80\n0,0,0,0\n0,1,-6,90\n1,0,0,10\n")
    gains = table_of(shifter(file)).at(3e9)
    assert np.angle(gains, deg=True) == pytest.approx(np.array([[0, 90], [10, 80]]))
    assert db(gains[0, 1]) == pytest.approx(-6)


@pytest.mark.parametrize("value", [0, 0.5])
def test_a_table_that_was_never_filled_is_refused(tmp_path, value):
    for code in range(4):
        write_s2p(tmp_path / f"{code}.s2p", value)
    with pytest.raises(beamctl.InputError, match="never filled"):
        table_of(shifter(tmp_path))


@pytest.mark.parametrize(
    ("names", "keys", "message"),
    [
        (["1", "2", "3", "4"], {"bits": 2}, "count the codes from 0"),
        (["0", "1", "01"], {}, "twice"),
        (["0", "1", "notes"], {}, "notes.s2p"),
        (["0", "1", "2"], {"direction": "delay"}, 'say "advance"'),
    ],
)
def test_doubtful_folders_are_refused(tmp_path, names, keys, message):
    for index, name in enumerate(names):
        write_s2p(tmp_path / f"{name}.s2p", np.exp(0.3j * index))
    with pytest.raises(beamctl.InputError, match=message):
        table_of(shifter(tmp_path, **keys))


@needs_data
def test_the_real_tables():
    gains = table_of(chaj_bench()).at(2.4e9)[0]
    assert np.angle(gains[[1, 8, 15]], deg=True) % 360 == pytest.approx(
        [338.97, 181.96, 30.23], abs=0.01
    )
    analogue = table_of(shifter(DATA / "analog-shifter-5g8") | {"frequency_hz": 5.79795e9})
    assert 7.5 not in analogue.settings
    assert np.degrees(np.ptp(np.unwrap(np.angle(analogue.at(5.79795e9)[0])))) == pytest.approx(
        264.4, abs=0.1
    )
    attenuator = {"states": str(DATA / "hmc625b-vga"), "bits": 6, "step_db": 0.5}
    steps = table_of(bench(attenuator=attenuator), "attenuator")
    assert steps.codes.tolist() == [33, 41, 51, 63]
    assert db(steps.at(1.003972e9)[0]) == pytest.approx([0, -3.92, -8.72, -14.61], abs=0.02)


@pytest.mark.parametrize(("ports", "labels"), [(1, [1]), (11, list(range(2, 12)))])
def test_a_network_is_listed_by_its_own_port_numbers(tmp_path, ports, labels):
    file = tmp_path / f"feed.s{ports}p"
    file.write_text("# GHz S RI R 50\n3 " + ("0.1 0 " * ports + "\n") * ports)
    assert beamctl.inspect(file)["labels"] == labels
