import numpy as np
import pytest

import beamctl
from beamctl.analysis.cut_metrics import cut_metrics
from beamctl.formats.patterns import read_cuts
from support import CHAJ, DATA, db, needs_data


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "cut.csv").write_bytes(text.encode(encoding))
    return read_cuts(tmp_path / "cut.csv").at(3e9)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_decimal_commas_in_any_encoding(tmp_path, encoding):
    cut = read(tmp_path, "Angle (°)\tLevel [dB]\r\n0\t-49,694\r\n2,5\t-51\r\n", encoding)
    assert cut.angles_deg.tolist() == [0, 2.5]
    assert db(cut.magnitudes) == pytest.approx([-49.694, -51])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("angle_deg,level_db\n", "no rows"),
        ("angle_deg,level_db\n0,-3\n1,oops\n", "line 3"),
        ("angle_deg,level_db\n0,-49,694\n", "decimal commas"),
        ("angle_deg,level_db\n0,-3\n1,-3\n", "flat"),
        ("angle_deg,a_db,b_db\n0,-3,-4\n", "a_db.*b_db"),
        ("angle_deg,level_db,freq_ghz\n0,-3,2.4\n1,-4,2.4\n", "no cut at 3 GHz"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, message):
    with pytest.raises(beamctl.InputError, match=f"cut.csv.*{message}"):
        read(tmp_path, text)


@needs_data
def test_a_lobe_across_the_seam():
    cut = read_cuts(DATA / "msi-planet/B800A065-18-0E.pln").at(851e6)
    got = cut_metrics(cut.angles_deg, cut.magnitudes)
    assert got.peak_deg == 0
    assert got.beamwidth_deg == pytest.approx(68.5, abs=0.7)


@needs_data
def test_chamber_text_in_both_variants():
    cut = read_cuts(CHAJ / "patterns/09060300.txt").at(2.4e9)
    assert cut.angles_deg[np.argmax(cut.magnitudes * (np.abs(cut.angles_deg) <= 90))] == 28
    patch = read_cuts(CHAJ / "element/patch_pattern.txt").at(1.5e9)
    assert db(patch.magnitudes[0]) == pytest.approx(-49.694)
