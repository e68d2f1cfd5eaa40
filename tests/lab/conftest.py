from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import beamctl
from beamctl.daemon.archive import Archive
from beamctl.lab.database import Database
from beamctl.lab.measuring import measure
from beamctl.lab.requests import MeasureRequest
from beamctl.lab.runs import RunStore
from beamctl.lab.station import Station
from beamctl.model.progress import silent
from beamctl.simulation.bench import SimulatedBench


@pytest.fixture
def lab(tmp_path):
    """Connects a station to emulators in this process. `truth` is the simulator."""
    with ExitStack() as stack:

        def connect(keys):
            bench = beamctl.load_bench(keys)
            truth = SimulatedBench(bench)
            station = Station(bench, truth.wire(stack, direct=True))
            station.connect(stack)
            database = Database(tmp_path, create=True)
            store = RunStore(database)

            def run(*beams, progress=silent, **options):
                plans = [beamctl.plan(beam, bench, quantizer="round")._setting for beam in beams]
                request = MeasureRequest(**options)
                return measure(station, store, request, plans, progress, lambda _: None)

            return SimpleNamespace(
                truth=truth, station=station, archive=Archive(database), measure=run
            )

        yield connect
