"""The demo's two stories: calibrating in a chamber, and characterizing in an ordinary room."""

import tomllib
from pathlib import Path

import numpy as np

from beamctl.api.exporting.room import picture_of_room
from beamctl.api.local import local_daemon
from beamctl.api.offline import plan
from beamctl.config.bench import LoadedBench, read_bench
from beamctl.formats.output import write_file
from beamctl.measurement.evaluation import evaluate_run
from beamctl.measurement.traces import Judging
from beamctl.model.progress import Progress
from beamctl.model.units import Document
from beamctl.planning import basis_of
from beamctl.report.page import calibration_chapter, report_page, run_chapter
from beamctl.report.truth_figure import BesideTheTruth, truth_figure
from beamctl.simulation.physics import Physics
from beamctl.simulation.room import Room
from beamctl.store.database import Database
from beamctl.store.runs import RunStore

_EXAMPLES = Path(__file__).parent.parent / "examples"
DEMO_BENCH = _EXAMPLES / "demo.bench.toml"
_BEAM = _EXAMPLES / "taylor.beam.toml"
_ROOM_BENCH, _ROOM_BEAM = _EXAMPLES / "room.bench.toml", _EXAMPLES / "null.beam.toml"
_ROOM_STORY = (
    "Now the elements are coupled patches, the chips err in every state, the mount is loose, and "
    "two walls echo, with no gate. A calibration sees each channel from one direction, so its beam "
    "is worse than its plan says. `beamctl characterize` learns all of these, and the plan then "
    "matches the simulator's true far field, which the controller never sees."
)
_ECHO_STORY = (
    "It also found where the echoes come from, which is where absorber would go. Later runs in "
    "this room allow for them."
)
_STORY = {
    "Uncalibrated": "The array has hidden errors, so it does not make the predicted beam.",
    "Calibrated, codes rounded": "Measurement and prediction now agree, but rounding each code "
    "alone has raised the sidelobes.",
    "Calibrated, codes searched": "Choosing the codes together wins them back, on the same "
    "hardware.",
    "After a fault": "The array was broken after its calibration, and the same codes were measured "
    "again.",
}


def write_examples(folder: Path) -> None:
    for example in _EXAMPLES.glob("*.toml"):
        # The user may have edited an earlier copy.
        if not (folder / example.name).exists():
            write_file(folder / example.name, example.read_bytes())


def watchable_bench() -> LoadedBench:
    """Slow enough to see the points arrive."""
    keys = read_bench(DEMO_BENCH).to_dict()
    return read_bench(keys | {"simulation": keys["simulation"] | {"speed": 10}})


def run_demo(folder: Path, fault: str | None, progress: Progress) -> Document:
    """The last step's comparison, with every step's under `steps`, and the `room`'s figures."""
    write_examples(folder)
    bench, state, names = read_bench(DEMO_BENCH).to_dict(), folder / "state", iter(_STORY)
    with local_daemon(bench, state_dir=state) as client:
        client.use_calibration(None)
        runs = [client.measure(_BEAM, quantizer="round", name=next(names), progress=progress)]
        calibration = client.calibrate(deep=True, progress=progress)
        for quantizer in ("round", "search"):
            applied = client.apply(_BEAM, quantizer=quantizer, progress=progress)
            runs.append(client.measure(name=next(names), progress=progress))
    if fault:
        bench["simulation"] |= _fault_keys(fault, applied["quantized"]["phase_codes"])
        with local_daemon(bench, state_dir=state) as client:
            runs.append(client.measure(_BEAM, name=next(names), progress=progress))
    chapters, steps = [], []
    with Database.for_reading(state) as database:
        for number in (each["run"] for each in runs):
            run = RunStore(database).read(number)
            name, evaluation = str(run.summary.name), evaluate_run(run, Judging())
            chapters.append(run_chapter(run, evaluation) | {"text": _STORY[name]})
            steps.append({"step": name, "run": number, "simulated": True} | evaluation.to_dict())
    chapters.insert(1, calibration_chapter(calibration))
    room, echoes = list[BesideTheTruth](), list[Document]()
    if not fault:
        room, characterization = _in_the_room(progress)
        echoes = characterization["echoes"]
        picture = {"figure": truth_figure(room), "words": "Planned and true far fields"}
        chapters.append({"title": "In an ordinary room", "text": _ROOM_STORY} | picture)
        picture = {"figure": picture_of_room(characterization), "words": "The echoes, from above"}
        chapters.append({"title": "The room's echoes", "text": _ECHO_STORY} | picture)
    report = write_file(folder / "report.html", report_page("The beamctl demo", chapters))
    figures = [each.to_dict() for each in room]
    return steps[-1] | {"steps": steps, "room": figures, "echoes": echoes, "report": str(report)}


def _in_the_room(progress: Progress) -> tuple[list[BesideTheTruth], Document]:
    """A beam after calibrating and after characterizing, and that characterization."""
    bench = read_bench(_ROOM_BENCH)
    with local_daemon(_ROOM_BENCH) as client:
        calibrations = {
            "Calibrated": client.calibrate(deep=True, progress=progress),
            "Characterized": client.characterize(progress=progress),
        }
    far_away, beams = Physics(bench.array, bench.keys.simulation, Room()), []
    angles = np.linspace(-90, 90, 721)
    for name, calibration in calibrations.items():
        planned = plan(_ROOM_BEAM, _ROOM_BENCH, calibration=calibration, progress=progress)
        codes = {str(kind): each.tolist() for kind, each in basis_of(planned).codes.items()}
        true = np.array([far_away.field(codes, bench.frequency_hz, each) for each in angles])
        null_deg = tomllib.loads(_ROOM_BEAM.read_text())["nulls"][0]["direction_deg"]
        beams.append(BesideTheTruth(name, angles, planned.predicted().cut(angles), true, null_deg))
    return beams, calibrations["Characterized"]


def _fault_keys(fault: str, phase_codes: list[int]) -> Document:
    faults: dict[str, Document] = {
        "dead": {"dead_elements": [6]},
        "stuck-bit": {
            "stuck_bits": [{"channel": 7, "bit": 2, "value": 1 - (phase_codes[7] >> 2 & 1)}]
        },
        "swapped": {"swapped_elements": [[5, 6]]},
        "offset": {"turntable_offset_deg": 2.5},
    }
    return faults[fault]
