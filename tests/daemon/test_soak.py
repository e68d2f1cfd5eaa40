import pytest

from soak import soak

pytestmark = pytest.mark.slow


def test_a_short_soak():
    result = soak(faults=40, kills=3)
    assert len(result["faults"]) >= 5
    assert result["readings_checked"] > 500
    assert result["open_files"][1] <= result["open_files"][0] + 2
