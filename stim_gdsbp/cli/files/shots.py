"""Streams shots in Stim's formats, a chunk at a time.

Stim writes them. Its readers take only whole, clean files and do not say where one is wrong, so we read them here.
"""

import pathlib
import re
import tempfile
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
import stim

from stim_gdsbp._text import quoted
from stim_gdsbp.cli.files.streams import SEPARATORS, Arriving, data_lines, mostly_outside

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")
_ADVICE = "Is the file cut off, in another format, or made with another circuit or choice of appended observables?"


class Record(NamedTuple):
    """What a shot holds."""

    detectors: int
    observables: int
    spare_observables: int = 0  # the dets format labels these, so it may hold them unannounced
    letter: str = "D"  # its label for a detector, or M if the bits are measurements

    @property
    def width(self) -> int:
        return self.detectors + self.observables


def read_shots(stream: Any, form: str, record: Record, chunk: int, is_eager: bool = False) -> Iterator[np.ndarray]:
    """Arrays of 0 and 1 with `chunk` rows, a multiple of 64. The last may have fewer.

    So may any, if the reader `is_eager`: it then gives the shots that have arrived before it waits for more.
    """
    if form in ("b8", "r8", "ptb64") and _looks_like_text(stream.peek(4096)):
        raise ValueError(f"line 1: this is text, and not the binary format {form}. Give the format, such as 01")
    if form in ("b8", "ptb64"):
        return _read_packed(stream, form, record.width, chunk, is_eager)
    if form == "r8":
        return _read_runs(stream, record.width, chunk, is_eager)
    return _read_text(Arriving(stream), form, record, chunk, is_eager)


def _looks_like_text(head: bytes) -> bool:
    """Any bytes are valid in a binary format, so text would otherwise be decoded, to nonsense."""
    text = re.fullmatch(rb"(\xef\xbb\xbf)?[0-9,;\t\r\n shotDL]{9,}", head)
    return bool(text and re.search(rb"[0-9t]\r?\n|[01]{32}", head) and len(set(head)) > 1)


def _read_packed(stream: Any, form: str, width: int, chunk: int, is_eager: bool) -> Iterator[np.ndarray]:
    if not width:
        raise ValueError(f"shots of no bits cannot be counted in the {form} format. Use 01")
    together, size = (1, (width + 7) // 8) if form == "b8" else (64, 8 * width)
    start = 0
    while True:
        arrived = (stream.read1 if is_eager else stream.read)(chunk // together * size)
        data = np.frombuffer(arrived + stream.read(-len(arrived) % size), np.uint8)
        if len(data) % size:
            done = start + len(data) // size * together
            raise ValueError(f"after shot {done}: {len(data) % size} bytes are left, but {size} are needed. {_ADVICE}")
        if not len(data):
            return
        bits = np.unpackbits(data.reshape(-1, size), axis=1, bitorder="little")
        if form == "ptb64":
            bits = bits.reshape(-1, width, 64).swapaxes(1, 2).reshape(-1, width)
        if len(wrong := np.flatnonzero(bits[:, width:].any(axis=1))):
            raise ValueError(f"shot {start + wrong[0] + 1}: a bit is set past the {width} expected. {_ADVICE}")
        yield bits[:, :width]
        start += len(bits)


def _read_runs(stream: Any, width: int, chunk: int, is_eager: bool) -> Iterator[np.ndarray]:
    """Each byte counts the zeros before a 1, 255 means 255 zeros and no 1, and each shot ends with an extra 1."""
    span, start, position, ones = width + 1, 0, 0, np.zeros(0, np.int64)

    def take(count: int) -> np.ndarray:
        bits = np.zeros((count, span), np.uint8)
        bits.ravel()[ones[: np.searchsorted(ones, bits.size)]] = 1
        if len(wrong := np.flatnonzero(bits[:, -1] == 0)):
            raise ValueError(f"shot {start + wrong[0] + 1}: it runs past the {width} bits expected. {_ADVICE}")
        return bits[:, :-1]

    while len(data := np.frombuffer(stream.read1(1 << 16), np.uint8)):
        ends = position + np.cumsum(data.astype(np.int64) + (data < 255))
        ones, position = np.append(ones, ends[data < 255] - 1), int(ends[-1])
        while (count := min(position // span, chunk)) >= (1 if is_eager else chunk):
            yield take(count)
            ones, position, start = ones[ones >= count * span] - count * span, position - count * span, start + count
    last = take(position // span)
    if position % span:
        raise ValueError(f"shot {start + len(last) + 1}: it ends after {position % span} of {width} bits. {_ADVICE}")
    if len(last):
        yield last


def _read_text(stream: Any, form: str, record: Record, chunk: int, is_eager: bool) -> Iterator[np.ndarray]:
    parse, is_title = {
        "01": (_parse_01, mostly_outside("01")),
        "hits": (_parse_hits, mostly_outside("0123456789")),
        "dets": (_parse_dets, lambda line: not re.search(r"(?i)^\W*shot\b|\b[DLM]\d+\W*$|^\w{,5}$", line)),
    }[form]
    lines = data_lines(
        stream, is_title, keep_blank=form == "hits" or (form == "01" and not record.width), must_end=form != "01"
    )
    while True:
        bits, count = np.zeros((chunk, record.width), np.uint8), 0
        for row, (number, line) in zip(bits, lines):
            try:
                parse(line, record, row)
            except ValueError as error:
                raise ValueError(f"line {number}: {error}") from None
            count += 1
            if is_eager and number >= stream.lines:
                break
        if not count:
            return
        yield bits[:count]


def _parse_01(line: str, record: Record, row: np.ndarray) -> None:
    data = line.encode()
    if data.translate(None, b"01"):
        digits = SEPARATORS.sub("", line)
        if stray := re.search("[^01]", digits):
            raise ValueError(f"it holds {stray[0]!r}, but the 01 format has only 0 and 1. Is it in another format?")
        data = digits.encode()
    if len(data) != record.width:
        raise ValueError(f"it has {len(data)} bits, but {record.width} are expected. {_ADVICE}")
    row[:] = np.frombuffer(data, np.uint8) & 1


def _index(word: str, digits: str, count: int) -> int:
    if not (digits.isascii() and digits.isdigit()):
        raise ValueError(f"{quoted(word)} is not an index. Is the file in another format?")
    if len(digits) > 18 or int(digits) >= count or (digits[0] == "0" and len(digits) > 1):
        raise ValueError(f"{quoted(word)} is not among the {count} expected. {_ADVICE}")
    return int(digits)


def _set_once(row: np.ndarray, indices: list[int]) -> None:
    if len(set(indices)) < len(indices):
        raise ValueError("an index is listed twice, which may or may not cancel. List it at most once")
    row[[index for index in indices if index < len(row)]] = 1


def _parse_hits(line: str, record: Record, row: np.ndarray) -> None:
    _set_once(row, [_index(word, word, record.width) for word in SEPARATORS.split(line) if word])


def _parse_dets(line: str, record: Record, row: np.ndarray) -> None:
    words = [word for word in SEPARATORS.split(line.upper()) if word]
    if words[:1] != ["SHOT"]:
        raise ValueError(f"{quoted(line)} does not start with 'shot'. Is the file in another format?")
    kinds = {
        record.letter: (0, record.detectors),
        "L": (record.detectors, record.observables + record.spare_observables),
    }
    indices = []
    for word in words[1:]:
        if word[0] not in kinds:
            raise ValueError(
                f"{quoted(word)} is neither a detector such as D0 nor an observable such as L0"
                if record.letter == "D"
                else f"{quoted(word)} is not a measurement such as M0"
            )
        offset, count = kinds[word[0]]
        indices.append(offset + _index(word, word[1:], count))
    _set_once(row, indices)


def write_predictions(stream: IO[bytes], form: str, predictions: np.ndarray) -> None:
    if form == "ptb64" and len(predictions) % 64:
        raise ValueError("The ptb64 format needs a multiple of 64 shots. Choose another --out_format.")
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(folder, "chunk")
        data = predictions.astype(bool)
        stim.write_shot_data_file(data=data, path=str(path), format=form, num_observables=data.shape[1])
        stream.write(path.read_bytes())
    stream.flush()
