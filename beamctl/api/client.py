"""The daemon from Python. Replies are the API's JSON documents, as dicts."""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Self
from urllib.parse import quote

from beamctl import errors
from beamctl.api.connection import Connection

if TYPE_CHECKING:
    from beamctl.config.beam import BeamSource
    from beamctl.config.documents import PathLike, Source
    from beamctl.model.progress import Progress
    from beamctl.model.units import Document

DEFAULT_PORT = 8642
_QUICK_WAIT_S = 0.2
_ABORT_WAIT_S = 60
_WAIT_PER_READING_S = 2e-3
_LEASE = "Beamctl-Lease"
_GO_ON = "beamctl characterize --resume"
# Kinds of job that leave the bench alone.
_PLANNING_JOBS = ("plan", "preview", "compare", "codebook", "estimate")
_log = logging.getLogger("beamctl.client")


class Client:
    """`url`, `token` and `lease` default to $BEAMCTL_URL, $BEAMCTL_TOKEN and $BEAMCTL_LEASE.

    With no URL it is the default port on this machine. $SSL_CERT_FILE names a lab's own authority.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        lease: str | None = None,
        timeout_s: float = 120.0,
    ) -> None:
        self.url = url or os.environ.get("BEAMCTL_URL") or f"http://127.0.0.1:{DEFAULT_PORT}"
        if "://" not in self.url:
            self.url = f"http://{self.url}"
        self._http = Connection(self.url, timeout_s)
        self._http.set_secret("Authorization", token or os.environ.get("BEAMCTL_TOKEN"), "Bearer ")
        self._http.set_secret(_LEASE, os.environ.get("BEAMCTL_LEASE") if lease is None else lease)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def status(self) -> Document:
        return dict(self._http.json("GET", "/status"))

    def plan(
        self, beam: BeamSource, *, quantizer: str | None = None, progress: Progress | None = None
    ) -> Document:
        """Plans `beam` for the daemon's bench, and sends nothing."""
        body = {"beam": _beam_keys(beam), "quantizer": quantizer}
        return self.wait(self._submit("/plan", body, _QUICK_WAIT_S), progress=progress)

    def apply(
        self,
        beam: BeamSource | None = None,
        *,
        codebook: str | None = None,
        entry: int | str | None = None,
        quantizer: str | None = None,
        allow_missed: bool = False,
        progress: Progress | None = None,
    ) -> Document:
        """Sends the codes of `beam`, or of a codebook's entry. Returns the plan, less weights."""
        body = {
            "beam": None if beam is None else _beam_keys(beam),
            "codebook": codebook,
            "entry": entry,
            "quantizer": quantizer,
            "allow_missed": allow_missed,
        }
        return self.wait(self._submit("/apply", body, _QUICK_WAIT_S), progress=progress)

    def create_codebook(
        self,
        name: str,
        beams: Iterable[BeamSource],
        *,
        quantizer: str | None = None,
        allow_missed: bool = False,
        replace: bool = False,
        sector: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
    ) -> Document:
        """Plans `beams` once, and stores them under `name`.

        A `sector` has the keys of `beamctl.cover`. The one beam is then steered to cover it.
        """
        body = {
            "name": name,
            "beams": [_beam_keys(beam) for beam in beams],
            "quantizer": quantizer,
            "allow_missed": allow_missed,
            "replace": replace,
            "sector": sector,
        }
        return self.wait(self._submit("/codebooks", body), progress=progress)

    def codebooks(self) -> list[Document]:
        return list(self._http.json("GET", "/codebooks"))

    def codebook(self, name: str) -> Document:
        return dict(self._http.json("GET", f"/codebooks/{quote(name, safe='')}"))

    def delete_codebook(self, name: str) -> None:
        self._http.json("DELETE", f"/codebooks/{quote(name, safe='')}")

    def measure(
        self,
        *beams: BeamSource,
        codebook: str | None = None,
        entries: Iterable[int | str] | None = None,
        angles_deg: Iterable[float] | None = None,
        elevations_deg: Iterable[float] | None = None,
        rolls_deg: Iterable[float] | None = None,
        planes_deg: Iterable[float] | None = None,
        principal: bool = False,
        x_mm: Iterable[float] | None = None,
        y_mm: Iterable[float] | None = None,
        frequencies_hz: Iterable[float] | None = None,
        power_dbm: float | None = None,
        reference_every: int | None = None,
        name: str | None = None,
        notes: str | None = None,
        quantizer: str | None = None,
        allow_missed: bool = False,
        zeroed: bool = False,
        dry_run: bool = False,
        wait: bool = True,
        progress: Progress | None = None,
        **limits: float | None,
    ) -> Document:
        """Measures `beams`, a codebook or the applied beam in one pass. The result names the `run`.

        With `wait=False` it returns the job at once, for `wait` or `abort`. With `dry_run` nothing
        moves, and the result has an `estimate` of the time.
        """
        body = {
            "beams": [_beam_keys(beam) for beam in beams],
            "codebook": codebook,
            "entries": _listed(entries),
            "angles_deg": _listed(angles_deg),
            "elevations_deg": _listed(elevations_deg),
            "rolls_deg": _listed(rolls_deg),
            "planes_deg": _listed(planes_deg),
            "principal": principal or None,
            "x_mm": _listed(x_mm),
            "y_mm": _listed(y_mm),
            "dry_run": dry_run or None,
            "zeroed": zeroed or None,
            "frequencies_hz": _listed(frequencies_hz),
            "power_dbm": power_dbm,
            "reference_every": reference_every,
            "name": name,
            "notes": notes,
            "quantizer": quantizer,
            "allow_missed": allow_missed,
            "limits": limits,
        }
        job = self._submit("/measure", body)
        return self.wait(job, progress=progress) if wait else job

    def resume(
        self, run: int, *, zeroed: bool = False, wait: bool = True, progress: Progress | None = None
    ) -> Document:
        """Measures what a run still lacks. `zeroed` vouches for a turntable that cannot home."""
        job = dict(self._http.json("POST", f"/runs/{run:d}/resume", zeroed=zeroed))
        return self.wait(job, progress=progress) if wait else job

    def calibrate(
        self,
        *,
        deep: bool = False,
        afresh: bool = False,
        angle_deg: float | None = None,
        distance_m: float | None = None,
        frequencies_hz: Iterable[float] | None = None,
        zeroed: bool = False,
        progress: Progress | None = None,
    ) -> Document:
        """Calibrates over the air. The result is made active if it is `trusted`.

        What the active calibration knows, and this does not measure, is kept unless `afresh`.
        """
        body = {
            "deep": deep,
            "afresh": afresh or None,
            "zeroed": zeroed or None,
            "angle_deg": angle_deg,
            "distance_m": distance_m,
            "frequencies_hz": _listed(frequencies_hz),
        }
        return self.wait(self._submit("/calibrate", body), progress=progress)

    def characterize(
        self,
        *,
        frequencies_hz: Iterable[float] | None = None,
        effort: float | None = None,
        keep: Iterable[str] | None = None,
        resume: bool = False,
        zeroed: bool = False,
        dry_run: bool = False,
        wait: bool = True,
        progress: Progress | None = None,
    ) -> Document:
        """Measures how each channel radiates. The result is made active if it is `trusted`.

        `effort` scales the number of sweeps. `resume` goes on with one that was cut short. `keep`
        names one or two of "design", "unit" and "range" to take from the active calibration.
        """
        body = {
            "keep": keep and ([keep] if isinstance(keep, str) else list(keep)),
            "frequencies_hz": _listed(frequencies_hz),
            "effort": effort,
            "resume": resume,
            "zeroed": zeroed,
            "dry_run": dry_run,
        }
        job = self._submit("/characterize", body)
        return self.wait(job, progress=progress) if wait else job

    def reference(
        self,
        gain_dbi: float | Mapping[float, float] | PathLike,
        *,
        distance_m: float | None = None,
        frequencies_hz: Iterable[float] | None = None,
        power_dbm: float | None = None,
        zeroed: bool = False,
        progress: Progress | None = None,
    ) -> Document:
        """Reads the standard antenna that stands in the array's place, so that runs give gain.

        Its gain is one figure, a dict by frequency in hertz, or the file of such a table.
        """
        body = {
            "gain_dbi": _gains(gain_dbi),
            "zeroed": zeroed or None,
            "distance_m": distance_m,
            "frequencies_hz": _listed(frequencies_hz),
            "power_dbm": power_dbm,
        }
        return self.wait(self._submit("/reference", body), progress=progress)

    def use_calibration(self, calibration: int | Source | None) -> Document | None:
        """Makes active a stored calibration, a file, a dict or none, and returns its summary."""
        if calibration is not None and not isinstance(calibration, int):
            from beamctl.config.calibration_file import read_calibration

            keys = read_calibration(calibration).values
            calibration = {"format_version": 2 if "radiation" in keys else 1} | keys
        active: Document | None = self.wait(
            self._submit("/calibrations/use", {"calibration": calibration})
        )["calibration"]
        return active

    def calibrations(self) -> list[Document]:
        return list(self._http.json("GET", "/calibrations"))

    def calibration(self, calibration: int) -> Document:
        return dict(self._http.json("GET", f"/calibrations/{calibration:d}"))

    def delete_calibration(self, calibration: int) -> None:
        """One that is active, or that a run or a codebook used, is refused."""
        self._http.json("DELETE", f"/calibrations/{calibration:d}")

    def refine(
        self,
        beam: BeamSource,
        *,
        max_readings: int | None = None,
        save: str | None = None,
        zeroed: bool = False,
        progress: Progress | None = None,
    ) -> Document:
        """Improves `beam` by measuring it, and leaves it applied. `save` names a new codebook."""
        body = {
            "beam": _beam_keys(beam),
            "max_readings": max_readings,
            "save": save,
            "zeroed": zeroed or None,
        }
        return self.wait(self._submit("/refine", body), progress=progress)

    def check(self) -> Document:
        """Talks to each instrument, and says which are `ok`."""
        return self.wait(self._http.json("POST", "/check"))

    def take_lease(self, holder: str, *, seconds: float = 600) -> Document:
        """Takes or renews the lease, which lapses `seconds` after its last use."""
        try:
            return self._ask_for_lease(holder, seconds)
        except errors.LeaseError:
            if not self._http.sends(_LEASE):
                raise
        # The token that was sent is of a lease that has ended.
        self._http.set_secret(_LEASE, None)
        return self._ask_for_lease(holder, seconds)

    def release_lease(self, *, force: bool = False) -> None:
        try:
            self._http.json("DELETE", "/lease", force=force)
        finally:
            self._http.set_secret(_LEASE, None)

    @contextmanager
    def lease(self, holder: str, *, seconds: float = 30) -> Iterator[None]:
        """Holds the bench for the block. If this program dies, it is free after `seconds`."""
        self.take_lease(holder, seconds=seconds)
        ended = threading.Event()

        def keep_renewing() -> None:
            while not ended.wait(seconds / 3):
                # A lease that is gone is not taken again: the block's next request must say so.
                with suppress(errors.BeamctlError):
                    self._ask_for_lease(holder, seconds)

        renewer = threading.Thread(target=keep_renewing, daemon=True)
        renewer.start()
        try:
            yield
        finally:
            ended.set()
            renewer.join()
            with suppress(errors.BeamctlError):
                self.release_lease()

    def wait(self, job: Document, *, progress: Progress | None = None) -> Document:
        """Waits for a job, and returns its result or raises its error.

        A run's warnings go to the logger `beamctl.client` as soon as they are known, and so at
        level INFO does the time that it will take.
        Ctrl-C aborts the job. If it is driving the bench, those queued behind it are aborted too.
        """
        logged = _log_news(job, {})
        try:
            if job["state"] in ("queued", "running"):
                for job in self.events(job):  # noqa: B020
                    logged = _log_news(job, logged)
                    if progress and (now := job["progress"]):
                        progress(now["stage"], now["done"], now["total"])
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(self._interrupt(job))
            raise
        if (error := job["error"]) and (run := job["run"]):
            kept = f" (run {run} keeps its samples: `beamctl resume {run}`)"
            error = error | {"message": error["message"] + kept}
        if error and job["kind"] == "characterize" and job["progress"]:
            error = error | {"message": f"{error['message']} (to go on: `{_GO_ON}`)"}
        if error:
            raise errors.from_document(error)
        if job["state"] != "done":
            raise errors.DaemonError(f"the daemon at {self.url} stopped before the job ended")
        return dict(job["result"])

    def events(self, job: Document) -> Iterator[Document]:
        """The job each time that it changes, until it ends."""
        return self._http.events(f"/jobs/{job['id']}/events")

    def abort(self, job: Document | None = None) -> list[Document]:
        """Aborts one job; or all, and makes the bench safe. Returns the jobs once they end."""
        if job is None:
            return list(self._http.json("POST", "/abort", wait_s=_ABORT_WAIT_S))
        return [self._http.json("POST", f"/jobs/{job['id']}/abort", wait_s=_ABORT_WAIT_S)]

    def runs(
        self,
        *,
        limit: int = 50,
        before: int | None = None,
        search: str | None = None,
        tag: str | None = None,
        judge: bool = False,
    ) -> list[Document]:
        """Lists the runs, newest first. `search` looks in their names, notes and tags.

        A run has a `verdict` once it has been compared. With `judge`, small runs are compared now.
        """
        query = {"search": search, "tag": tag, "judge": judge or None}
        return list(self._http.json("GET", "/runs", limit=limit, before=before, **query))

    def edit_run(
        self,
        run: int,
        *,
        name: str | None = None,
        notes: str | None = None,
        add_tags: Iterable[str] = (),
        remove_tags: Iterable[str] = (),
    ) -> Document:
        """Renames, annotates or tags a run. An empty name or note removes it."""
        tags = {"add_tags": add_tags, "remove_tags": remove_tags}
        body = {key: [each] if isinstance(each, str) else list(each) for key, each in tags.items()}
        return dict(
            self._http.json("PATCH", f"/runs/{run:d}", body | {"name": name, "notes": notes})
        )

    def delete_run(self, run: int) -> None:
        """Deletes it for good, without asking."""
        self._http.json("DELETE", f"/runs/{run:d}")

    def run(self, run: int, *, readings: bool = False) -> Document:
        """A run with its whole setup, and if asked its `readings`."""
        record = dict(self._http.json("GET", f"/runs/{run:d}"))
        return record | {"readings": self.readings(run)} if readings else record

    def readings(self, run: int, *, from_stop: int = 0) -> Document:
        """A run's readings as columns, ready for `pandas.DataFrame`."""
        return self._http.columns(f"/runs/{run:d}/readings", from_stop=from_stop)

    def comparison(self, run: int, **limits: float | None) -> Document:
        """Besides limits it takes `gate`, `gate_delay_ns` and `gate_span_ns`, as `report` does."""
        return dict(self._http.parsed(self._judged(run, "comparison", limits)))

    def report(self, run: int, **limits: float | None) -> str:
        """The HTML report."""
        return self._judged(run, "report", limits).decode()

    def _judged(self, run: int, what: str, limits: Mapping[str, float | None]) -> bytes:
        """Comparing a large run takes minutes, so the wait grows with its size."""
        listed = self.runs(limit=1, before=run + 1) if 0 < run < 2**61 else []
        readings = sum(each.get("readings_planned", 0) for each in listed)
        return self._http.content(f"/runs/{run:d}/{what}", limits, _WAIT_PER_READING_S * readings)

    def _ask_for_lease(self, holder: str, seconds: float) -> Document:
        lease = dict(self._http.json("POST", "/lease", {"holder": holder, "seconds": seconds}))
        self._http.set_secret(_LEASE, lease["token"])
        return lease

    def _interrupt(self, job: Document) -> str:
        """Stops a job after Ctrl-C, and says how things then stand."""
        job = self._http.json("GET", f"/jobs/{job['id']}")
        if job["kind"] in _PLANNING_JOBS:
            self.abort(job)
            return "Stopped. The bench was not touched."
        # Someone else's run must not be lost for a job that is only waiting behind it.
        if job["state"] == "queued" and self.abort(job)[0]["progress"] is None:
            return "Withdrawn before it began. Other jobs go on; `beamctl abort` stops them."
        *stopped, safe = self.abort()
        job = self._http.json("GET", f"/jobs/{job['id']}")
        run = job["run"]
        lines = [f"Run {run} stopped, and keeps its samples." if run else "Stopped."]
        if others := [each["kind"] for each in stopped if each["id"] != job["id"]]:
            lines.append(f"Other jobs were aborted too: {', '.join(others)}.")
        try:
            self.wait(safe)
            lines.append("The bench is safe.")
        except errors.BeamctlError as error:
            lines.append(f"The bench may NOT be safe: {error}.")
        if run and job["state"] != "done":
            lines.append(f"To go on: beamctl resume {run}")
        elif job["kind"] == "characterize" and job["state"] != "done":
            lines.append(f"To go on: {_GO_ON}")
        return "\n".join(lines)

    def _submit(self, path: str, body: Document, wait_s: float = 0) -> Document:
        return dict(self._http.json("POST", path, body, wait_s=wait_s))


def download_run(client: Client, run: int, file: IO[bytes]) -> None:
    """Fetches a run in its packed form, for `Run.open`."""
    client._http.download(f"/runs/{run:d}/packed", file)  # noqa: SLF001


def _beam_keys(beam: BeamSource) -> Mapping[str, Any]:
    """Files are read here: the daemon opens none on a client's behalf."""
    if isinstance(beam, Mapping) and "file" not in beam:
        return dict(beam)
    from beamctl.config.beam import load_beam

    return load_beam(beam).to_dict()


def _gains(given: float | Mapping[float, float] | PathLike) -> object:
    if isinstance(given, str | os.PathLike):
        from beamctl.formats.isolation import read_apart
        from beamctl.formats.sweeps import read_gains
        from beamctl.model.read_options import LevelOptions

        return read_apart(given, read_gains, Path(given), LevelOptions())
    return list(given.items()) if isinstance(given, Mapping) else given


def _listed(values: Iterable[Any] | None) -> list[Any] | None:
    return None if values is None else list(values)


def _log_news(job: Document, before: Document) -> Document:
    """Logs what is new in a job since `before`, and returns it for the next time."""
    for warning in job.get("warnings", [])[len(before.get("warnings", [])) :]:
        _log.warning("%s", warning)
    if job.get("estimate") and not before.get("estimate"):
        _log.info("%s", describe_estimate(job["estimate"]))
    return job


def describe_estimate(estimate: Mapping[str, int]) -> str:
    seconds = estimate["seconds"]
    hours, minutes = divmod(round(seconds / 60), 60)
    time = f"{seconds} s" if seconds < 100 else f"{hours} h " * bool(hours) + f"{minutes} min"
    count = estimate.get("stops")
    stops = "The rest" if count is None else f"{count} stop{'s' * (count != 1)}"
    said = f"{stops} will take the bench about {time}."
    if (further := estimate.get("further_samples")) and estimate["samples"]:
        times = 1 + further / estimate["samples"]
        said += f" If those readings show troubles, it may take {times:.1f} times as long."
    return said
