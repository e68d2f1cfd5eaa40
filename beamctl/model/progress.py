"""How long work reports itself. The callback may raise, which stops the work."""

from collections.abc import Callable
from typing import TypeAlias

# Stage, steps done, steps in all.
Progress: TypeAlias = Callable[[str, int, int], None]


def silent(stage: str, done: int, total: int) -> None:
    pass
