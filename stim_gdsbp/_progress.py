"""A progress bar on standard error, shown only on a terminal."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_WIDTH = 30


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[float | None, str], None]]:
    """Gives a function of the fraction done, or None if that is unknown, and a caption."""
    shown = 0.0

    def update(fraction: float | None, caption: str) -> None:
        nonlocal shown
        if sys.stderr.isatty() and time.monotonic() - shown > 0.1:
            shown = time.monotonic()
            bar = "" if fraction is None else f"[{'#' * int(_WIDTH * fraction):-<{_WIDTH}}] {fraction:4.0%} "
            print(f"\r{bar}{caption}\x1b[K", end="", file=sys.stderr, flush=True)

    try:
        yield update
    finally:
        if shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
