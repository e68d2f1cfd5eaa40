"""Fixtures for a lab's own tests. pytest finds them once beamctl is installed."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

import beamctl

if TYPE_CHECKING:
    from beamctl.config.bench import BenchSource


@pytest.fixture
def beamctl_bench() -> BenchSource:
    """16 faultless elements with 4-bit shifters. Override it with a path or a dict of your own."""
    return {
        "frequency_hz": 3e9,
        "array": {"elements": 16, "spacing_wavelengths": 0.5},
        "phase_shifter": {"bits": 4},
        "attenuator": {"bits": 5, "step_db": 0.5},
    }


@pytest.fixture
def beamctl_client(beamctl_bench: BenchSource, tmp_path: Path) -> Iterator[beamctl.Client]:
    """A client of a fresh daemon. The bench is simulated, even if it names real instruments."""
    state_dir = tmp_path / "beamctl-state"
    with beamctl.local_daemon(beamctl_bench, state_dir=state_dir, simulate=True) as client:
        yield client
