from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.lab.measuring import begin_run, reopen_run, take_samples
from beamctl.lab.requests import MeasureRequest
from beamctl.lab.station import Station
from beamctl.model.progress import silent
from beamctl.planning import planned_beam
from beamctl.simulation.bench import SimulatedBench
from beamctl.store.archive import Archive
from beamctl.store.database import Database
from beamctl.store.runs import RunStore


@pytest.fixture
def lab(tmp_path):
    """Connects a station to emulators in this process. `truth` is the simulator."""
    with ExitStack() as stack:

        def connect(keys, wrap=None):
            bench = read_bench(keys, simulate=True)
            truth = SimulatedBench(bench)
            real = dict(truth.emulators)
            if wrap:
                truth.emulators = {role: wrap(role, each) for role, each in real.items()}
            station = Station(bench, truth.links(stack, direct=True), truth.clock)
            station.connect()
            database = Database(tmp_path, create=True)
            store = RunStore(database)

            def measure(*beams, progress=silent, **options):
                settings = [
                    planned_beam(beamctl.plan(beam, bench, quantizer="round")) for beam in beams
                ]
                run = begin_run(station, store, MeasureRequest(**options), settings)
                take_samples(station, store, run, progress)
                return run

            def resume(run, zeroed=False):
                reopen_run(station, store, run, zeroed)
                take_samples(station, store, run, silent)

            return SimpleNamespace(
                truth=truth,
                station=station,
                archive=Archive(database),
                measure=measure,
                resume=resume,
                **real,
            )

        yield connect
