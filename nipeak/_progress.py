"""Progress of slow steps: shown on a terminal or in a notebook, never in a pipe.

Steps nest, and share one line that names the innermost. It appears once the outermost has
taken two seconds, so a run of many short steps shows progress too.
"""

import shutil
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")

_SECONDS_BEFORE_SHOWN = 2.0
_SECONDS_BETWEEN_UPDATES = 0.25
_running = threading.local()


@dataclass(eq=False)
class _Step:
    description: str
    total: int | None = None
    done: int = 0

    def __str__(self) -> str:
        count = f" {self.done}/{self.total}" if self.total else f" {self.done or ''}"
        return (self.description + count).rstrip()


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield `items` as one step, and count them."""
    total = len(items) if total is None and isinstance(items, Sized) else total
    with working(description, total) as step:
        for item in items:
            yield item
            step.done += 1


@contextmanager
def working(description: str, total: int | None = None) -> Iterator[_Step]:
    """Name a step that may be slow. Use it in a ``with`` statement, or as a decorator."""
    step = _Step(description, total)
    steps: list[_Step] = getattr(_running, "steps", None) or []
    _running.steps = steps
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    stop = threading.Event()
    clock = threading.Thread(target=_tick, args=(steps, stop), daemon=True)
    outermost = not steps
    steps.append(step)
    if watched and outermost:
        clock.start()
    try:
        yield step
    finally:
        stop.set()
        if clock.is_alive():
            clock.join()
        if outermost:
            steps.clear()  # with any loop that an error left unfinished
        elif step in steps:
            steps.remove(step)


def _tick(steps: list[_Step], stop: threading.Event) -> None:
    """Redraw the line from a thread, since one long call into NumPy reports nothing."""
    start = time.monotonic()
    if stop.wait(_SECONDS_BEFORE_SHOWN):
        return
    from tqdm import tqdm

    # Left to itself, tqdm draws nothing on a terminal that reports no size.
    width, height = shutil.get_terminal_size()
    with tqdm(bar_format="{desc}", leave=False, ncols=width - 1, nrows=height) as line:
        while True:
            for step in steps[-1:]:
                line.set_description_str(f"nipeak: {step} ({time.monotonic() - start:.0f} s)")
            if stop.wait(_SECONDS_BETWEEN_UPDATES):
                return
