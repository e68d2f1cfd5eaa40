"""How each file was understood: told by its reader, and heard by whoever asked for it."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


class Doubt(str):
    """A note on something that could change the answer, which users are warned of."""

    __slots__ = ()


@dataclass(frozen=True)
class Account:
    source: str
    notes: tuple[str, ...]

    @property
    def summary(self) -> str:
        """The notes that are no doubts, as one line."""
        plain = [each for each in self.notes if not isinstance(each, Doubt)]
        return f"{self.source}: {'; '.join(plain)}" if plain else ""

    @property
    def warnings(self) -> list[str]:
        return [f"{self.source}: {each}" for each in self.notes if isinstance(each, Doubt)]


@dataclass
class Heard:
    accounts: list[Account] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(line for each in self.accounts for line in each.warnings))


_listeners: ContextVar[tuple[Callable[[Account], None], ...]] = ContextVar("listeners", default=())


def tell(source: object, notes: Iterable[str]) -> None:
    """With nobody listening, doubts go to Python's log."""
    account = Account(str(source), tuple(dict.fromkeys(notes)))
    for listener in _listeners.get():
        listener(account)
    for warning in () if _listeners.get() else account.warnings:
        logging.getLogger("beamctl.files").warning("%s", warning)


@contextmanager
def listening(listener: Callable[[Account], None] | None = None) -> Iterator[Heard]:
    """Gathers what is told within the block, or passes it to `listener`."""
    heard = Heard()
    token = _listeners.set((*_listeners.get(), listener or heard.accounts.append))
    try:
        yield heard
    finally:
        _listeners.reset(token)


@contextmanager
def overhearing() -> Iterator[Heard]:
    """Gathers what is told within the block, and keeps it from all other listeners."""
    heard = Heard()
    token = _listeners.set((heard.accounts.append,))
    try:
        yield heard
    finally:
        _listeners.reset(token)
