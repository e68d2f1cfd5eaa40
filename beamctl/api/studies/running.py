"""Runs a study's tasks, here or on a cluster, keeping each result as it arrives."""

import json
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from pathlib import Path

from beamctl.api.studies.points import Task, run_task
from beamctl.errors import DaemonError, InputError
from beamctl.model.progress import Progress
from beamctl.model.units import Document

_CLUSTER_WAIT_S = 60


def run_tasks(
    tasks: Sequence[Task],
    journal: Path | None,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress,
) -> list[Document]:
    """Results in the order of `tasks`. Those already in `journal` are not worked out again."""
    results = _remembered(journal)
    prints = [task.fingerprint for task in tasks]
    left = [task for task, key in zip(tasks, prints, strict=True) if key not in results]
    done = len(tasks) - len(left)
    _append(journal, "")
    progress("studying", done, len(tasks))
    if left:
        with closing(
            _on_cluster(left, scheduler) if scheduler else _on_cores(left, jobs)
        ) as arriving:
            for count, result in enumerate(arriving, done + 1):
                results[result["fingerprint"]] = result
                _append(journal, json.dumps(result))
                progress("studying", count, len(tasks))
    return [results[key] for key in prints]


def _remembered(journal: Path | None) -> dict[str, Document]:
    results = {}
    with suppress(OSError):
        for line in journal.read_bytes().splitlines() if journal else ():
            # An interruption may have cut the last line short.
            with suppress(ValueError, KeyError, TypeError):
                result = json.loads(line)
                results[result["fingerprint"]] = result
    return results


def _append(journal: Path | None, line: str) -> None:
    if journal is None:
        return
    try:
        journal.parent.mkdir(parents=True, exist_ok=True)
        with journal.open("a") as file:
            file.write(line + "\n")
    except OSError as error:
        raise InputError(
            f"{journal} cannot be written: {error.strerror}; choose another --out"
        ) from None


def _on_cores(tasks: Sequence[Task], jobs: int | None) -> Generator[Document, None, None]:
    from joblib import Parallel, cpu_count, delayed

    count = min(jobs or cpu_count(), len(tasks))
    parallel = Parallel(count, return_as="generator_unordered", max_nbytes=None, batch_size=1)
    yield from parallel(delayed(run_task)(task) for task in tasks)


def _on_cluster(tasks: Sequence[Task], scheduler: str) -> Generator[Document, None, None]:
    """Dask runs a lost worker's tasks again elsewhere."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; install with `pip install "beamctl[cluster]"`'
        ) from None
    try:
        with distributed.Client(scheduler, timeout=10, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=_CLUSTER_WAIT_S)
            futures = [client.submit(run_task, task, pure=False) for task in tasks]
            for _, result in distributed.as_completed(futures, client.loop, with_results=True):
                yield result
    except InputError:
        raise
    except Exception as error:  # Dask passes on whatever a worker or its network raised.
        raise DaemonError(
            f"the Dask cluster at {scheduler} failed ({error}); check that it has workers, with "
            "this version of beamctl. Run the study again to resume it"
        ) from None
