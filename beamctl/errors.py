"""The errors that beamctl raises on purpose. Each message says what is wrong and how to mend it."""

from typing import Any


class BeamctlError(Exception):
    """Base class. `exit_code` is what the command line exits with."""

    exit_code = 3


class InputError(BeamctlError, ValueError):
    """A file, option or request is wrong. Nothing was sent to hardware."""

    exit_code = 2


class NotFoundError(InputError):
    """There is no such run or job."""


class HardwareError(BeamctlError):
    """An instrument failed, or did not confirm what it was asked to do."""


class DaemonError(BeamctlError):
    """The daemon could not be started or reached, or could not store its results."""


class AbortedError(BeamctlError):
    """The job was stopped on request."""


class LimitError(BeamctlError):
    """A beam misses its own limits, so it was not sent. `best` is the plan that came closest."""

    exit_code = 1

    def __init__(self, message: str, best: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.best = best or {}


class LeaseError(BeamctlError):
    """Someone else holds the bench, or your own lease has ended."""


def to_document(error: BeamctlError) -> dict[str, Any]:
    best = {"best": error.best} if isinstance(error, LimitError) else {}
    # Clients know only the classes of this module, so any other goes by its base's name.
    kind = next(each for each in type(error).__mro__ if each.__module__ == __name__)
    return {"type": kind.__name__, "message": str(error)} | best


def from_document(document: dict[str, Any]) -> BeamctlError:
    if document["type"] == "LimitError":
        return LimitError(document["message"], document["best"])
    known: dict[str, type[BeamctlError]] = {
        each.__name__: each for each in (*BeamctlError.__subclasses__(), NotFoundError)
    }
    return known.get(document["type"], DaemonError)(document["message"])
