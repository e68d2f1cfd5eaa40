"""The daemon as a SCPI instrument. Each command has ended before the next begins."""

import re
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from beamctl._version import __version__
from beamctl.daemon.jobs import Job
from beamctl.daemon.lease import MAX_LEASE_S, LeaseRequest
from beamctl.daemon.service import Service
from beamctl.errors import BeamctlError, InputError, LeaseError
from beamctl.lab.requests import ApplyRequest
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.spec import parse
from beamctl.model.units import Document
from beamctl_drivers.scpi_parser import ScpiDevice, ScpiError, number, quoted, unquoted

_CODE_HEADERS = {"phase": "PHASe", "attenuator": "ATTenuator", "delay": "DELay"}
_ERROR_CODES = {"InputError": -224, "NotFoundError": -224, "LimitError": -222}
_ERROR_CODES |= {"LeaseError": -203, "HardwareError": -240}


@dataclass
class SharedState:
    """As on an instrument, connections share these: some tools open one for each command."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    errors: deque[str] = field(default_factory=deque)
    codebook: str | None = None
    entry: int = -1
    entry_plan: Document | None = None


class ScpiConnection:
    def __init__(self, service: Service, shared: SharedState, peer: str) -> None:
        self._service, self._shared, self._peer = service, shared, peer
        self._lease: str | None = None
        status = service.status()
        model = "simulated array" if status["simulated"] else "array"
        self._device = ScpiDevice(f"beamctl,{model},0,{__version__}", shared.errors)
        handlers: dict[str, Callable[[str], str | None]] = {
            "*RST": self._reset,
            "ABORt": self._abort,
            "*OPC?": lambda _: "1",
            "SYSTem:LOCK:REQuest?": self._take_lease,
            "SYSTem:LOCK:RELease": lambda _: self.close(),
            "BEAM:STEer": self._steer,
            "BEAM:STEer?": self._steering,
            "BEAM:NAME?": lambda _: quoted(self._applied.name),
            "BEAM:WARNings?": lambda _: quoted("; ".join(self._applied.warnings)),
            "BOOK:SELect": self._select,
            "BOOK:SELect?": lambda _: quoted(shared.codebook or ""),
            "BOOK:COUNt?": lambda _: str(service.codebook_size(self._codebook)),
            "BOOK:ENTRy": lambda argument: self._enter(_whole(argument)),
            "BOOK:ENTRy?": self._entry,
            "BOOK:NEXT": lambda _: self._enter(shared.entry + 1),
        }
        for kind, header in _CODE_HEADERS.items():
            handlers[f"CODE:{header}"] = partial(self._set_codes, kind)
            handlers[f"CODE:{header}?"] = partial(self._codes, kind)
        for form, handler in handlers.items():
            self._device.on(form, partial(_reporting, handler))

    def answer(self, line: str) -> bytes:
        if begins_with_abort(line):
            # Another connection's command may hold the lock until its job ends.
            self._service.jobs.abort(self._service.jobs.active())
        with self._shared.lock:
            return self._device.answer(line)

    def close(self) -> None:
        lease, self._lease = self._lease, None
        if lease is not None:
            with suppress(LeaseError):
                self._service.lease.release(lease, force=False)

    @property
    def _applied(self) -> PlannedBeam:
        if (beam := self._service.applied) is None:
            raise ScpiError(-230, "no beam is known to be applied")
        return beam

    @property
    def _codebook(self) -> str:
        if self._shared.codebook is None:
            raise ScpiError(-221, "choose a codebook first, with BOOK:SELect")
        return self._shared.codebook

    def _take_lease(self, _: str) -> str:
        request = LeaseRequest(holder=f"SCPI client at {self._peer}", seconds=MAX_LEASE_S)
        try:
            self._lease = self._service.lease.take(request, self._lease)["token"]
        except LeaseError:
            self._lease = None
        return str(int(self._lease is not None))

    def _abort(self, _: str) -> None:
        _result_of(self._service.abort()[-1])

    def _reset(self, _: str) -> None:
        self._run(lambda: self._service.make_safe(self._lease))
        self._shared.codebook, self._shared.entry = None, -1

    def _steer(self, argument: str) -> None:
        angles = [number(each) for each in argument.split(",")]
        self._apply(beam={"steer_deg": angles if len(angles) > 1 else angles[0]})

    def _steering(self, _: str) -> str:
        if (angles := self._applied.beam_keys.get("steer_deg")) is None:
            raise ScpiError(-221, "the applied beam has no steering angle")
        return ",".join(map(str, angles)) if isinstance(angles, list) else str(angles)

    def _select(self, argument: str) -> None:
        # After a wrong name, BOOK:NEXT must not step on through the last codebook.
        self._shared.codebook, self._shared.entry, self._shared.entry_plan = None, -1, None
        self._service.codebook_size(unquoted(argument))
        self._shared.codebook = unquoted(argument)

    def _enter(self, entry: int) -> None:
        self._shared.entry_plan = self._apply(codebook=self._codebook, entry=entry)
        self._shared.entry = entry

    def _entry(self, _: str) -> str:
        applied = self._service.applied
        # A job's result may be a copy of the summary, but it shares the parts.
        own = (self._shared.entry_plan or {}).get("ideal")
        return str(self._shared.entry if applied and applied.summary["ideal"] is own else -1)

    def _set_codes(self, kind: str, argument: str) -> None:
        applied = self._service.applied
        kept = (
            {f"{own}_codes": each.tolist() for own, each in applied.codes.items()}
            if applied
            else {}
        )
        codes = [_whole(each) for each in argument.split(",")]
        self._apply(beam={"method": "codes", **kept, f"{kind}_codes": codes})

    def _codes(self, kind: str, _: str) -> str:
        for own, codes in self._applied.codes.items():
            if own == kind:
                return ",".join(map(str, codes.tolist()))
        raise ScpiError(-221, f"the bench has no {kind} control")

    def _apply(self, **keys: object) -> Document:
        request = parse(ApplyRequest, keys, "")
        return self._run(lambda: self._service.apply(request, self._lease))

    def _run(self, submit: Callable[[], Job]) -> Document:
        with self._service.lease.lock:
            self._service.lease.admit(self._lease)
            # Queued behind a run, the beam would change long after its sender had moved on.
            if self._service.is_busy:
                raise ScpiError(-221, "another job is using the bench")
            job = submit()
        return _result_of(job)


def begins_with_abort(line: str) -> bool:
    return bool(re.match(r":?ABORT?\s*(;|$)", line, re.IGNORECASE))


def _result_of(job: Job) -> Document:
    ended = job.wait()
    if error := ended["error"]:
        raise ScpiError(_ERROR_CODES.get(error["type"], -200), error["message"])
    result: Document = ended["result"]
    return result


def _whole(argument: str) -> int:
    if not (value := number(argument)).is_integer():
        raise InputError(f"{argument} is not a whole number")
    return int(value)


def _reporting(handler: Callable[[str], str | None], argument: str) -> str | None:
    try:
        return handler(argument)
    except BeamctlError as error:
        raise ScpiError(_ERROR_CODES.get(type(error).__name__, -200), str(error)) from None
