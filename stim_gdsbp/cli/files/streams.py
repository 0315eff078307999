"""Opens inputs and outputs, which may be files or pipes."""

import contextlib
import os
import pathlib
import re
import shutil
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from stim_gdsbp._text import numbered_lines, quoted, refuse_error_cell
from stim_gdsbp._writing import open_to_write

SEPARATORS = re.compile(r"[\s,;|\"'\[\]]+")
_COMMENT = re.compile(r"#|//|%")
_MOST_TITLE_LINES = 2  # a title and a row of column names


def is_standard(path: str | None) -> bool:
    return path in (None, "-")


def name_of(path: str | None) -> str:
    return "standard input" if is_standard(path) else str(path)


@contextlib.contextmanager
def reading(path: str | None) -> Iterator[IO[bytes]]:
    """Adds the file's name to any ValueError."""
    try:
        with contextlib.nullcontext(sys.stdin.buffer) if is_standard(path) else open(str(path), "rb") as stream:
            yield stream
    except ValueError as error:
        raise ValueError(f"{name_of(path)}: {error}") from None


class Arriving:
    """A stream that counts the lines that it has handed on. A reader that has had them all would have to wait."""

    def __init__(self, stream: Any) -> None:
        self._stream, self.lines = stream, 0

    def read(self, size: int) -> bytes:
        return self._counted(self._stream.read(size))

    def read1(self, size: int) -> bytes:
        return self._counted(self._stream.read1(size))

    def _counted(self, data: bytes) -> bytes:
        self.lines += data.count(b"\n") or data.count(b"\r")
        return data


def mostly_outside(alphabet: str) -> Callable[[str], bool]:
    """Tells a title from a row of data that has a typo, which must not be skipped."""

    def is_title(line: str) -> bool:
        characters = SEPARATORS.sub("", line).upper()
        foreign = [character for character in characters if character not in alphabet]
        return any(map(str.isalpha, foreign)) and 2 * len(foreign) >= len(characters) > 1

    return is_title


def data_lines(
    stream: IO[bytes], is_title: Callable[[str], bool], *, keep_blank: bool = False, must_end: bool = False
) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments and titles. A skipped title is mentioned on standard error."""
    titles: list[tuple[int, str]] = []
    has_started = False
    for number, line in numbered_lines(stream, must_end):
        if comment := _COMMENT.search(line):
            refuse_error_cell(line[comment.start() :], f"line {number}: ")
            line = line[: comment.start()].rstrip()
        if not line.strip(',;|" \t') and (comment or not keep_blank):
            continue
        if not has_started:
            if len(titles) < _MOST_TITLE_LINES and line and is_title(line):
                titles.append((number, line))
                continue
            if titles and not line:
                raise ValueError(
                    f"line {number}: a blank line after a title may or may not be a shot. Remove the title"
                )
            for title in titles:
                note_title(*title)
        has_started = True
        yield number, line
    if titles and not has_started:
        raise ValueError(f"line {titles[0][0]}: {quoted(titles[0][1])} is not data, and no data follows")


def refuse_blank_cells(lines: list[tuple[int, str]]) -> None:
    """A row's entries are read without their places, so a blank that stands for 0 or I would shift the rest."""
    filled = [
        (
            number,
            [place for place, cell in enumerate(re.split("[,;|\t]", line)) if SEPARATORS.sub("", cell).strip("+-")],
        )
        for number, line in lines
        if re.search("[,;|]", line) or "\t" in line.strip()
    ]
    filled = [row for row in filled if row[1]]
    for number, places in filled:
        if places != list(range(filled[0][1][0], places[-1] + 1)):
            raise ValueError(f"line {number}: it has a blank cell. Write each 0 or identity out")


def note_title(number: int, line: str) -> None:
    print(f"Note: took line {number}, {quoted(line)}, for a title.", file=sys.stderr)


@contextlib.contextmanager
def writing(path: str | None, inputs: Iterable[str | None] = ()) -> Iterator[IO[bytes]]:
    """A file takes its name only once it is whole, so a failed run leaves what was there before."""
    if is_standard(path):
        yield sys.stdout.buffer
        return
    given = pathlib.Path(str(path))
    if (given.exists() and not given.is_file()) or str(given).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/")):
        with open_to_write(given, "a") as stream:  # a pipe or a device
            yield stream
        return
    target = given.resolve()
    if target.exists():
        if any(source and os.path.exists(source) and target.samefile(source) for source in inputs):
            raise ValueError(f"{path} is both an input and the output. Write to another file.")
        if not os.access(target, os.W_OK):
            raise PermissionError(f"{path} is read-only.")
    partial = target.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        with _exit_on_terminate(), open_to_write(partial, "x") as stream:
            yield stream
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        if error.filename == str(partial):
            error.filename = path
        raise
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def _exit_on_terminate() -> Iterator[None]:
    """Lets clean-ups run when a job scheduler ends the process."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def figure_format(path: str) -> str:
    """For a command that must refuse a bad name before its long work."""
    if (form := pathlib.Path(path).suffix[1:].lower()) not in ("png", "svg", "pdf"):
        raise ValueError(f"--plot must end in .png, .svg or .pdf, but is {path!r}.")
    return form


def save_figure(figure: Any, path: str, inputs: Iterable[str | None]) -> None:
    with writing(path, inputs) as stream:
        figure.savefig(stream, format=pathlib.Path(path).suffix[1:].lower() or "png")
