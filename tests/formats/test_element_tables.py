"""Tables of each element's own pattern, and the options that say how to read them."""

import numpy as np
import openpyxl
import pytest

import beamctl
from support import bench

KEYS = bench(4, 5, element={"pattern": "cosine"})
GAINS = np.array([1, 0.8j, -1.1, 0.9])


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    book, angles = openpyxl.Workbook(), np.arange(-80, 81, 4.0)
    for name, gains in {"before": np.ones(4), "after": GAINS}.items():
        sheet = book.create_sheet(name)
        sheet.append(["element", "angle", "re", "im"])
        for element, gain in enumerate(gains):
            turns = (element - 1.5) / 2 * np.sin(np.radians(angles))
            fields = gain * np.cos(np.radians(angles)) * np.exp(2j * np.pi * turns)
            for angle, field in zip(angles, fields, strict=True):
                sheet.append([element, angle, field.real, field.imag])
    book.save(path := tmp_path_factory.mktemp("patterns") / "patterns.xlsx")
    return path


def test_the_chosen_sheet_is_read(workbook):
    found = np.array(beamctl.characterize(workbook, KEYS, sheet="after")["channels"]) @ [1, 1j]
    assert found / found[0] == pytest.approx(GAINS, abs=0.01)


def test_options_are_followed_for_an_exported_table_too(workbook, tmp_path):
    known = beamctl.characterize(workbook, KEYS, sheet="after")
    table = beamctl.export(known, tmp_path / "elements.csv", pattern=True)
    mirrored = beamctl.characterize(table, KEYS, reverse_angles=True)
    assert not mirrored["trusted"] and beamctl.characterize(table, KEYS)["trusted"]


def test_a_tilted_cut_that_was_exported_takes_no_options(tmp_path):
    rows = [f"3e9,{element},0,{angle},1,0,1" for element in range(4) for angle in range(-60, 61, 4)]
    header = "frequency_hz,element,azimuth_deg,elevation_deg,re,im,far_field"
    (table := tmp_path / "elements.csv").write_text("\n".join([header, *rows]))
    with pytest.raises(beamctl.InputError, match="leave out the options"):
        beamctl.characterize(table, KEYS, reverse_angles=True)
