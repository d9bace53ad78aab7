"""Progress and notices on stderr, results on stdout. Names are never read as markup."""

import time
from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Self

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from prewnpls.base.errors import printable
from prewnpls.base.monitor import Advance, Monitor

_SECONDS_BETWEEN_LOG_LINES = 30
# The health check begins its graver findings with this.
_PROBLEM = "problem: "


def plain(value: object) -> Text:
    """A value as text without markup, and without characters that would steer the terminal."""
    return Text(printable(str(value)))


class Terminal(Monitor):
    """Shows a command's progress, notices and results. If `quiet`, it shows only the notices."""

    def __init__(self, quiet: bool = False) -> None:
        super().__init__()
        self._quiet = quiet
        self._out = Console(highlight=False)
        self._err = Console(stderr=True, highlight=False)
        if not self._out.is_terminal:
            self._out.width = 200
        self._progress = Progress(
            TextColumn("{task.description:<18}"),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TextColumn("left"),
            TimeRemainingColumn(),
            console=self._err,
            refresh_per_second=2,
            speed_estimate_period=900,  # updates finish in bursts, a minute or so apart
            redirect_stdout=False,
            disable=quiet or not self._err.is_terminal,
        )

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def task(self, description: str, total: float) -> Advance:
        if self._quiet:
            return super().task(description, total)
        if self._err.is_terminal:
            bar = self._progress.add_task(description, total=total)
            return lambda amount: self._progress.advance(bar, amount)
        return _LogLines(self._err, description, total)

    def fail_later(self, text: str) -> None:
        # No notice, since the command ends with this text as its error.
        self.failure = text

    def _show(self, text: str) -> None:
        label = Text("note: ", "yellow")
        if text.startswith(_PROBLEM):
            label = Text(_PROBLEM, "red")
        self._err.print(label + plain(text.removeprefix(_PROBLEM)), soft_wrap=True)

    def say(self, text: str = "") -> None:
        """Print a line of results."""
        if not self._quiet:
            self._out.print(plain(text), soft_wrap=True)

    def table(self, title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        if self._quiet:
            return
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for column in columns:
            table.add_column(plain(column), overflow="fold")
        for row in rows:
            table.add_row(*map(plain, row))
        heading = Text(plain(title).plain, "bold")
        self._out.print(Text("\n") + heading, soft_wrap=True)
        self._out.print(table)


class _LogLines:
    """Progress for a log file: a line now and then, and one at the end."""

    def __init__(self, console: Console, description: str, total: float) -> None:
        self._console = console
        self._description = description
        self._total = total
        self._done = 0.0
        self._began = time.monotonic()
        self._last_line = self._began

    def __call__(self, amount: float) -> None:
        if not amount:
            return
        self._done += amount
        now = time.monotonic()
        is_finished = self._done >= self._total
        if is_finished or now - self._last_line > _SECONDS_BETWEEN_LOG_LINES:
            self._last_line = now
            self._print(now - self._began)

    def _print(self, seconds: float) -> None:
        share = self._done / self._total
        spent = timedelta(seconds=round(seconds))
        left = timedelta(seconds=round(seconds * max(1 / share - 1, 0)))
        self._console.print(f"{self._description}: {share:.0%}, {spent} spent, {left} left")
