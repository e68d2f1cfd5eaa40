"""The demo's story: uncalibrated and failing; calibrated; searched and passing."""

from pathlib import Path

from beamctl.api.local import local_daemon
from beamctl.config.bench import LoadedBench, read_bench
from beamctl.formats.output import write_file
from beamctl.measurement.evaluation import evaluate_run
from beamctl.measurement.traces import Judging
from beamctl.model.progress import Progress
from beamctl.model.units import Document
from beamctl.report.page import calibration_chapter, report_page, run_chapter
from beamctl.store.database import Database
from beamctl.store.runs import RunStore

_EXAMPLES = Path(__file__).parent.parent / "examples"
DEMO_BENCH = _EXAMPLES / "demo.bench.toml"
_BEAM = _EXAMPLES / "taylor.beam.toml"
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
    """The last step's comparison, with every step's under `steps`."""
    write_examples(folder)
    bench, state, names = read_bench(DEMO_BENCH).to_dict(), folder / "state", iter(_STORY)
    with local_daemon(bench, state_dir=state) as client:
        client.use_calibration(None)
        runs = [client.measure(_BEAM, quantizer="round", name=next(names), progress=progress)]
        calibration = client.calibrate(deep=True, progress=progress)
        for quantizer in ("round", "search"):
            plan = client.apply(_BEAM, quantizer=quantizer, progress=progress)
            runs.append(client.measure(name=next(names), progress=progress))
    if fault:
        bench["simulation"] |= _fault_keys(fault, plan["quantized"]["phase_codes"])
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
    report = write_file(folder / "report.html", report_page("The beamctl demo", chapters))
    return steps[-1] | {"steps": steps, "report": str(report)}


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
