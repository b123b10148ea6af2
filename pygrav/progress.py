"""Progress and remarks on standard error. Library calls are silent unless `shown` is active."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_shown = False
_bar_is_live = False
_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def shown(enabled: bool = True) -> Iterator[None]:
    """Show the progress of pygrav calls made inside the block."""
    global _shown
    before, _shown = _shown, enabled
    try:
        yield
    finally:
        _shown = before


def note(message: str) -> None:
    """Tell the user something that is no fault."""
    if _shown:
        print(message, file=sys.stderr, flush=True)


@contextmanager
def task(description: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of `total` steps.

    A terminal gets a bar. A log gets a line now and then, and one at the end.
    """
    if not _shown:
        yield lambda: None
        return
    start = time.perf_counter()
    live = sys.stderr.isatty() and not _bar_is_live
    with (_bar if live else _lines)(description, total) as advance:
        yield advance
    note(f"{description}: {time.perf_counter() - start:.1f} s")


@contextmanager
def _lines(description: str, total: int | None) -> Iterator[Callable[[], None]]:
    done, last = 0, time.perf_counter()

    def advance() -> None:
        nonlocal done, last
        done += 1
        if time.perf_counter() - last > _SECONDS_BETWEEN_LINES:
            last = time.perf_counter()
            note(f"{description}: step {done}" + (f" of {total}" if total else ""))

    yield advance


@contextmanager
def _bar(description: str, total: int | None) -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    global _bar_is_live
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    _bar_is_live = True
    try:
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            handle = bar.add_task(description, total=total)
            yield lambda: bar.advance(handle)
    finally:
        _bar_is_live = False
