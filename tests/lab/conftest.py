from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.formats.output import joined
from beamctl.lab.measuring import reopen_run, set_up_run, take_samples
from beamctl.lab.requests import MeasureRequest
from beamctl.lab.station import Station
from beamctl.model.progress import silent
from beamctl.planning import planned_beam
from beamctl.simulation.bench import SimulatedBench
from beamctl.store.archive import Archive
from beamctl.store.database import Database
from beamctl.store.run_json import readings_json, run_json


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
            archive = Archive(Database.for_daemon(tmp_path))
            store = archive.run_store

            def measure(*beams, progress=silent, **options):
                request = MeasureRequest(**options)
                planned = [
                    planned_beam(beamctl.plan(each, keys, quantizer="round")) for each in beams
                ]
                setup = set_up_run(station, request, planned)
                take_samples(station, store, run := store.begin(setup, None, None), progress)
                return run

            def resume(run, zeroed=False):
                reopen_run(station, store, run, zeroed)
                take_samples(station, store, run, silent)

            return SimpleNamespace(
                truth=truth,
                station=station,
                archive=archive,
                run=lambda run: joined(run_json(store.read(run))),
                readings=lambda run: joined(readings_json(store.read(run))),
                measure=measure,
                resume=resume,
                **real,
            )

        yield connect
