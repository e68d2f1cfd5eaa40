"""Results go to standard output; progress, warnings and errors to standard error."""

import json
import logging
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import typer

from beamctl._characters import is_plain
from beamctl.errors import InputError
from beamctl.formats.accounts import Account, listening
from beamctl.model.figures.catalogue import FigureDefinition, formatted

_LOG_GAP_S = 2.0
_TITLE_WIDTH, _WIDEST_PROSE = 11, 100
_told_of_files: set[str] = set()


def _text(value: object) -> str:
    """Users' text must not reach the terminal as control codes."""
    return "".join(each if is_plain(each) or each == "\n" else "?" for each in str(value))


def say(line: str) -> None:
    print(_text(line))


def say_item(text: str) -> None:
    """One item of a list, wrapped at words to the terminal's width."""
    width = min(shutil.get_terminal_size((_WIDEST_PROSE, 0)).columns, _WIDEST_PROSE)
    for line in textwrap.wrap(
        text, width, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False
    ):
        say(line)


def say_aside(message: str) -> None:
    """Prints to standard error, which keeps standard output for the result."""
    print(_text(message), file=sys.stderr)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        if message not in _told_of_files:
            say_aside(f"warning: {message}")


@contextmanager
def accounts_of_files() -> Iterator[None]:
    """Says how each file was understood as it is read, once, though a result repeats the doubts."""

    def show(account: Account) -> None:
        if account.summary and account.summary not in _told_of_files:
            say_aside(f"read {account.summary}")
        warn(account.warnings)
        _told_of_files.update([account.summary, *account.warnings])

    try:
        with listening(show):
            yield
    finally:
        _told_of_files.clear()


class _Warner(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            say_aside(record.getMessage())
        else:
            warn([record.getMessage()])


@contextmanager
def early_warnings() -> Iterator[None]:
    """Shows the warnings of long work as they come, which for a run is before anything moves."""
    logger = logging.getLogger("beamctl.client")
    logger.handlers, logger.propagate = [_Warner()], False
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.handlers, logger.propagate = [], True
        logger.setLevel(logging.NOTSET)


def confirm_deleting(what: str, yes: bool) -> None:
    """Anything but a yes, and no answer at all, keeps it."""
    if yes:
        return
    say_aside(f"Delete {what} for good? [y/N]")
    with suppress(OSError):
        if sys.stdin.readline().strip().lower() in ("y", "yes"):
            return
    raise InputError("nothing was deleted; answer yes, or pass --yes")


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def finish(document: Any, as_json: bool, show: Callable[[Any], None], met: bool = True) -> None:
    """Prints the result, and exits 1 unless its limits were `met`."""
    (print_json if as_json else show)(document)
    if not met:
        raise typer.Exit(1)


def figure(value: Any, form: str = ".2f") -> str:
    """A number that is no figure of the catalogue."""
    return formatted(value, form)


def column_title(definition: FigureDefinition) -> str:
    """The figure's heading, folded so that its column is narrow."""
    return textwrap.fill(
        definition.heading, _TITLE_WIDTH, break_long_words=False, break_on_hyphens=False
    )


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns align left, and the rest right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(Text(title), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_text(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal. In a log, a line every few seconds."""
    if not sys.stderr.isatty():
        yield _LoggedProgress()
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task, shown = bar.add_task("starting", total=None), [""]

        def update(stage: str, done: int, total: int) -> None:
            if stage != shown[0]:
                shown[0] = stage
                bar.reset(task, description=stage, total=total)
            bar.update(task, completed=done, total=total)

        yield update


class _LoggedProgress:
    def __init__(self) -> None:
        self._last = time.monotonic()

    def __call__(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() - self._last >= _LOG_GAP_S:
            self._last = time.monotonic()
            print(f"{stage}: {done} of {total}", file=sys.stderr, flush=True)
