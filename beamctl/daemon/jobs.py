"""Jobs: queued, run one at a time off the event loop, watched, and aborted."""

import asyncio
import logging
import queue
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from beamctl.errors import AbortedError, BeamctlError, DaemonError, NotFoundError, to_document
from beamctl.model.units import Document

Lane = Literal["bench", "planning"]
MAX_QUEUED = 64
_REMEMBERED, _MOST_WARNINGS = 256, 20
_log = logging.getLogger("beamctl")


class Job:
    def __init__(self, kind: str, work: Callable[["Job"], Document], lane: Lane) -> None:
        self.lane = lane
        # Random, so that a job of an earlier daemon is never taken for one of this.
        self.id = secrets.token_hex(6)
        self._work = work
        self._aborting = threading.Event()
        self._watchers: set[Callable[[], object]] = set()
        self._snapshot: Document = {
            "id": self.id,
            "kind": kind,
            "state": "queued",
            "progress": None,
            "run": None,
            "warnings": [],
            "estimate": None,
            "result": None,
            "error": None,
        }

    @property
    def snapshot(self) -> Document:
        """The job as JSON. It is replaced and never changed, so any thread may read it."""
        return self._snapshot

    @property
    def ended(self) -> bool:
        return has_ended(self._snapshot)

    def update(self, **changes: object) -> None:
        self._snapshot = self._snapshot | changes
        for wake in list(self._watchers):
            with suppress(RuntimeError):  # Its event loop has closed.
                wake()

    def warn(self, warnings: list[str]) -> None:
        """Shows warnings before the job ends. They go out with every change, so only a few do."""
        rest = len(warnings) - _MOST_WARNINGS
        more = [f"and {rest} more, which the JSON result lists"] * (rest > 0)
        self.update(warnings=warnings[:_MOST_WARNINGS] + more)

    def progress(self, stage: str, done: int, total: int) -> None:
        """Reports how far the work is. This is also where an abort takes effect."""
        if self._aborting.is_set():
            raise AbortedError("aborted on request")
        progress = {"stage": stage, "done": done, "total": total}
        if progress != self._snapshot["progress"]:
            self.update(progress=progress)

    async def until(self, ready: Callable[[Document], bool], timeout_s: float) -> Document:
        """The snapshot, as soon as it is `ready` or else when the time is up."""
        loop, changed = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            if ready(self._snapshot):
                loop.call_soon_threadsafe(changed.set)

        self._watchers.add(wake)
        try:
            if not ready(self._snapshot):
                with suppress(TimeoutError):
                    async with asyncio.timeout(timeout_s):
                        await changed.wait()
        finally:
            self._watchers.discard(wake)
        return self._snapshot

    def wait(self) -> Document:
        """The last snapshot, for a caller that is not on the event loop."""
        changed = threading.Event()
        self._watchers.add(changed.set)
        while not self.ended:
            changed.wait()
            changed.clear()
        return self._snapshot

    def abort(self) -> None:
        """Ends a queued job now, and a running one when it next reports progress."""
        self._aborting.set()
        if self._snapshot["state"] == "queued":
            self.update(state="aborted", error=to_document(AbortedError("aborted before it began")))

    def run(self) -> None:
        try:
            self.update(state="done", result=self._work(self))
            if run := self._snapshot["run"]:
                _log.info("run %s is complete", run)
        except BeamctlError as error:
            state = "aborted" if isinstance(error, AbortedError) else "failed"
            _log.warning("%s job %s %s: %s", self._snapshot["kind"], self.id, state, error)
            self.update(state=state, error=to_document(error))
        except Exception as error:
            _log.exception("job %s hit a bug", self.id)
            bug = DaemonError(f"beamctl has a bug, shown in the daemon's log: {error!r}")
            self.update(state="failed", error=to_document(bug))


def has_ended(snapshot: Document) -> bool:
    return snapshot["state"] not in ("queued", "running")


class JobQueue:
    """Each lane runs one job at a time. Only the bench lane may touch instruments."""

    def __init__(self) -> None:
        self._jobs: dict[str, Job] = {}
        self._recently_active: list[Job] = []
        self._lanes: dict[Lane, queue.SimpleQueue[Job | None]] = {
            "bench": queue.SimpleQueue(),
            "planning": queue.SimpleQueue(),
        }
        self._lock = threading.RLock()
        self._closed = False
        self._workers = [
            threading.Thread(target=self._work, args=[lane], daemon=True)
            for lane in self._lanes.values()
        ]
        for worker in self._workers:
            worker.start()

    def submit(self, kind: str, work: Callable[[Job], Document], lane: Lane = "bench") -> Job:
        job = Job(kind, work, lane)
        with self._lock:
            if self._closed:
                raise DaemonError("the daemon is shutting down")
            if len(self._jobs) >= _REMEMBERED:
                del self._jobs[next(key for key, each in self._jobs.items() if each.ended)]
            if len(self.active()) >= MAX_QUEUED:
                raise DaemonError(f"{MAX_QUEUED} jobs are waiting; let them finish, or abort them")
            self._jobs[job.id] = job
            self._recently_active.append(job)
            self._lanes[lane].put(job)
        return job

    @property
    def alive(self) -> bool:
        return all(worker.is_alive() for worker in self._workers)

    def get(self, job_id: str) -> Job:
        if job := self._jobs.get(job_id):
            return job
        raise NotFoundError(f"there is no job {job_id}; the daemon keeps its last {_REMEMBERED}")

    def active(self) -> list[Job]:
        with self._lock:
            self._recently_active = [job for job in self._recently_active if not job.ended]
            return list(self._recently_active)

    def abort(self, jobs: list[Job]) -> list[Job]:
        with self._lock:
            for job in jobs:
                job.abort()
        return jobs

    def close(self) -> None:
        self._closed = True
        self.abort(self.active())
        for lane, worker in zip(self._lanes.values(), self._workers, strict=True):
            lane.put(None)
            worker.join()

    def _work(self, lane: "queue.SimpleQueue[Job | None]") -> None:
        while job := lane.get():
            with self._lock:
                if job.ended:
                    continue
                job.update(state="running")
            job.run()
