"""Progress on stderr: a bar on a terminal, and plain lines in a log."""

import sys
import time

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_QUIET_SECONDS = 10


class ProgressDisplay:
    """Call it with a stage, the steps done and their number."""

    def __init__(self) -> None:
        console = Console(stderr=True)
        columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        self._bar = Progress(*columns, console=console, transient=True) if console.is_terminal else None
        self._stage, self._begin, self._shown = "", time.perf_counter(), 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        elapsed = time.perf_counter() - self._begin
        if self._bar is not None:
            if not self._bar.tasks:
                self._bar.add_task(stage)
                self._bar.start()
            self._bar.update(self._bar.task_ids[0], description=stage, completed=done, total=total)
        elif stage != self._stage or elapsed > self._shown + _QUIET_SECONDS:
            print(f"[{elapsed:5.0f} s] {stage} {done}/{total}", file=sys.stderr, flush=True)
            self._stage, self._shown = stage, elapsed

    def close(self) -> None:
        if self._bar is not None and self._bar.tasks:
            self._bar.stop()
