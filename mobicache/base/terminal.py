"""Print tables and a progress bar with the library rich. A user's text is never interpreted as rich markup."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Protocol

from rich import box
from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar
from rich.table import Table
from rich.text import Text

from mobicache.base.console import escape_control_characters, print_stderr

_SECONDS_BETWEEN_FRAMES, _SECONDS_BETWEEN_LOG_LINES = 0.15, 30
_UNLIMITED_WIDTH = 1000


class ProgressLike(Protocol):
    """The state of a run that the progress bar shows. `done` and `total` count result rows."""

    done: int
    total: int
    seconds_left: float | None
    overdue: str  # what the run has long been waiting for, if anything


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Stop printing when the pipe closes. By default rich exits the process, which would hide why the run ended."""
        self.quiet = True

    def _check_buffer(self) -> None:
        """Write the buffered text, and stop printing if the terminal has closed. That is no reason for a run to end."""
        try:
            super()._check_buffer()
        except OSError:
            self.quiet = True


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print rows as an aligned table on stdout. Lines are wrapped only if stdout is a terminal."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in header:
        table.add_column(Text(escape_control_characters(name)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(escape_control_characters(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _UNLIMITED_WIDTH).print(table)


def format_duration(seconds: float) -> str:
    """Return a number of seconds as short text for a person to read.

    >>> format_duration(0.1234), format_duration(42.26), format_duration(4000)
    ('0.12 s', '42.3 s', '1:06:40')
    """
    if seconds >= 120:
        return str(timedelta(seconds=round(seconds)))
    return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.1f} s"


@contextmanager
def progress_bar(name: str) -> Iterator[Callable[[ProgressLike], None]]:
    """Yield a function that updates a progress bar on stderr. The bar appears at the first update.

    If stderr is not a terminal or a notebook, a line of text is printed every 30 seconds instead.
    """
    console = _Console(stderr=True)
    label, counts = (TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[state]}"))
    # Without auto_refresh=False, rich's own thread would draw in a log file too.
    bar = Bar(label, BarColumn(24), counts, console=console, auto_refresh=False)
    task, shown = bar.add_task(escape_control_characters(name), state=""), time.monotonic()
    is_live = console.is_terminal or console.is_jupyter

    def show(progress: ProgressLike) -> None:
        nonlocal shown
        left = 0 if progress.done == progress.total else progress.seconds_left
        eta = "-:--:--" if left is None else timedelta(seconds=round(left))
        outlook = f"waiting for {escape_control_characters(progress.overdue)}" if progress.overdue else f"ETA {eta}"
        state = f"{progress.done:,}/{progress.total:,} rows, {outlook}"
        bar.update(task, completed=progress.done, total=progress.total, state=state)
        bar.start()
        if time.monotonic() - shown > (_SECONDS_BETWEEN_FRAMES if is_live else _SECONDS_BETWEEN_LOG_LINES):
            if is_live:
                bar.refresh()
            else:
                print_stderr(f"{name}: {state}")
            shown = time.monotonic()

    try:
        yield show
    finally:
        if bar.live.is_started:
            with suppress(OSError):  # the terminal has closed
                bar.stop()
