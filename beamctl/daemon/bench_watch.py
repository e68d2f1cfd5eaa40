"""Notices when the files of the bench that is being served are edited."""

import hashlib
from pathlib import Path

from beamctl.config.bench import LoadedBench


class BenchWatch:
    """A file is read again only when its size or time has changed, so asking is cheap."""

    def __init__(self, bench: LoadedBench) -> None:
        digests = bench.source_digests | bench.file_digests
        self._digests = {Path(name).absolute(): digest for name, digest in digests.items()}
        self._seen: dict[Path, tuple[tuple[int, ...], bool]] = {}

    def notices(self) -> list[str]:
        if not (edited := [path for path in self._digests if self._is_edited(path)]):
            return []
        others = f" (and {len(edited) - 1} more)" * (len(edited) > 1)
        return [
            f"{edited[0]}{others} has changed since the daemon started, and the daemon still uses "
            "what it read then; restart it to use the change"
        ]

    def _is_edited(self, path: Path) -> bool:
        try:
            status = path.stat()
            stamp = (status.st_mtime_ns, status.st_size, status.st_ino)
            if path not in self._seen or self._seen[path][0] != stamp:
                digest = hashlib.sha256(path.read_bytes()).hexdigest()
                self._seen[path] = stamp, digest != self._digests[path]
        except OSError:
            return True
        return self._seen[path][1]
