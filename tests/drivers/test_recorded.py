"""Transcripts from `beamctl check --record`. Put one that an owner sends in `recorded/`."""

import json
from pathlib import Path

import pytest

from beamctl.lab.transcripts import replayed

RECORDED = sorted(Path(__file__).with_name("recorded").glob("*.json"))


@pytest.mark.parametrize("file", RECORDED, ids=lambda file: file.stem)
def test_todays_drivers_pass_on_what_was_recorded(file):
    assert set(replayed(json.loads(file.read_text())).values()) == {None}


@pytest.mark.parametrize(
    "choice", ["phaser", "shift_register --receiver hp_vna --positioner grbl", "adar1000"]
)
def test_a_check_is_recorded_and_replayed(cli, choice):
    cli("init", *choice.split())
    assert cli("check", "--bench", "bench.toml", "--simulate", "--record", "t.json").code == 0
    transcript = json.loads(text := Path("t.json").read_text())
    assert set(replayed(transcript).values()) == {None}
    assert "example" not in text and "phaser.local" not in text
    for exchange in transcript["instruments"]["receiver"]["links"][0]["exchanges"][2:]:
        exchange[1] = "?\n"
    assert replayed(transcript)["receiver"] is not None
