"""A SCPI parser: short and long forms, optional nodes, compound lines and the error queue."""

import re
import threading
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

from beamctl_drivers.emulators.hosts import Session, line_session

Handler: TypeAlias = Callable[[str], str | bytes | None]

_QUEUE_LENGTH = 32
_MESSAGES = {
    -109: "Missing parameter",
    -113: "Undefined header",
    -200: "Execution error",
    -203: "Command protected",
    -211: "Trigger ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -240: "Hardware error",
    -350: "Queue overflow",
    -363: "Input buffer overrun",
}
_COMMAND = re.compile(r"""(?:"[^"]*"|'[^']*'|[^;])+""")


class ScpiError(Exception):
    def __init__(self, code: int, detail: str = "") -> None:
        text = f"{_MESSAGES[code]};{detail}" if detail else _MESSAGES[code]
        super().__init__(f"{code:+d},{quoted(text[:255])}")


def queue_error(errors: deque[str], error: ScpiError) -> None:
    if len(errors) < _QUEUE_LENGTH:
        errors.append(str(error))
    else:
        errors[-1] = str(ScpiError(-350))


def quoted(text: str) -> str:
    """One line of ASCII, which is what VISA clients decode by default."""
    plain = " ".join(text.replace("°", " deg").replace('"', '""').split())
    return f'"{plain.encode("ascii", "backslashreplace").decode()}"'


def unquoted(argument: str) -> str:
    if not argument:
        raise ScpiError(-109)
    mark = argument[0]
    if mark in "\"'" and argument[1:].endswith(mark):
        return argument[1:-1].replace(2 * mark, mark)
    return argument


def number(argument: str) -> float:
    try:
        return float(argument)
    except ValueError:
        raise ScpiError(-224 if argument else -109) from None


@lru_cache(maxsize=256)
def choice(argument: str, *forms: str) -> str:
    """The short form of whichever of `forms`, written like LINear, the argument is."""
    for form in forms:
        short = re.sub("[a-z]", "", form)
        if argument.upper() in (short, form.upper()):
            return short
    raise ScpiError(-224 if argument else -109)


def header_pattern(form: str) -> re.Pattern[str]:
    """From a form like `SENSe#:BANDwidth|BWIDth[:RESolution]?`, where # allows the suffix 1."""
    pattern = re.sub(
        r"[A-Za-z]+(\|[A-Za-z]+)*", _keyword, form.replace("?", r"\?").replace("*", r"\*")
    )
    pattern = pattern.replace("[", "(?:").replace("]", ")?").replace("#", "1?")
    return re.compile(pattern, re.IGNORECASE)


def _keyword(match: re.Match[str]) -> str:
    spellings = [(re.sub("[a-z]", "", word), word) for word in match[0].split("|")]
    return "(?:" + "|".join(each for pair in spellings for each in pair) + ")"


class ScpiDevice:
    """A bad query gets no reply, as on real instruments."""

    def __init__(self, identity: str, errors: deque[str] | None = None) -> None:
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self._handler = lru_cache(maxsize=256)(self._find_handler)
        self._errors = deque() if errors is None else errors
        self._lock = threading.Lock()
        self.on("*IDN?", lambda _: identity)
        self.on("*CLS", lambda _: self._errors.clear())
        self.on("*OPC?", lambda _: "+1")
        self.on("*WAI", lambda _: None)
        self.on(
            "SYSTem:ERRor[:NEXT]?",
            lambda _: self._errors.popleft() if self._errors else '+0,"No error"',
        )

    def on(self, form: str, handler: Handler) -> None:
        self._handlers.insert(0, (header_pattern(form), handler))
        self._handler.cache_clear()

    def reset(self) -> None:
        self._errors.clear()

    def session(self) -> Session:
        return line_session(self.answer)

    def answer(self, line: str) -> bytes:
        replies, branch = [], ""
        with self._lock:
            for part in filter(None, map(str.strip, _COMMAND.findall(line))):
                header, _, argument = part.replace("\t", " ").partition(" ")
                if not header.startswith("*"):
                    header = header[1:] if header.startswith(":") else branch + header
                    branch = header[: header.rfind(":") + 1]
                try:
                    reply = self._handler(header)(argument.strip())
                except ScpiError as error:
                    queue_error(self._errors, error)
                    break
                if reply is not None:
                    replies.append(reply.encode() if isinstance(reply, str) else reply)
        return b";".join(replies) + b"\n" if replies else b""

    def _find_handler(self, header: str) -> Handler:
        for pattern, handler in self._handlers:
            if pattern.fullmatch(header):
                return handler
        raise ScpiError(-113)
