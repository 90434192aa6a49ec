"""Progress of long work. The library only reports it; the command line decides how it looks."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
Display = Callable[[str, float | None], AbstractContextManager[Advance]]

display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def task(title: str, total: float | None = None) -> Iterator[Advance]:
    """Yield a function that takes the amount of work just done."""
    show = display.get()
    if show is None:
        yield lambda amount: None
    else:
        with show(title, total) as advance:
            yield advance
