"""A daemon inside this process, for scripts and tests."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from beamctl.api.client import Client
from beamctl.config.bench import BenchSource, read_bench
from beamctl.config.documents import PathLike
from beamctl.daemon.access import Access
from beamctl.daemon.server import running_daemon
from beamctl.errors import InputError


@contextmanager
def local_daemon(
    bench: BenchSource, *, state_dir: PathLike | None = None, simulate: bool = False
) -> Iterator[Client]:
    """Serves `bench` on a free loopback port, and gives a client for it.

    Without `state_dir` the runs are thrown away afterwards, which only a simulated bench allows.
    """
    loaded = read_bench(bench, simulate=simulate)
    with ExitStack() as stack:
        if state_dir is None:
            if not loaded.simulated:
                raise InputError("a real bench needs `state_dir`, or its runs would be lost")
            state_dir = stack.enter_context(tempfile.TemporaryDirectory(prefix="beamctl-"))
        url = stack.enter_context(running_daemon(loaded, Path(state_dir), Access())).url
        yield stack.enter_context(Client(url, lease=""))
