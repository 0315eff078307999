"""Lets an estimate resume. It is a function of its seed and of the decoder's answers, so only those are kept.

The file is a cache and not a format. A record is used only if it is whole and answers exactly the shots in hand.
"""

import contextlib
import hashlib
import pathlib
from typing import IO

import numpy as np

from stim_gdsbp import __version__
from stim_gdsbp._locking import locked
from stim_gdsbp._writing import open_to_write
from stim_gdsbp.experiments.rare_events.inputs import Decode

_DIGEST_BYTES, _LENGTH_BYTES = 16, 4
_SECONDS_TO_WAIT = 10


def _turn_with(folder: pathlib.Path) -> contextlib.AbstractContextManager[None]:
    """Runs that share an output share the folder, and each removes it if it is empty."""
    return locked(folder.with_name(f"{folder.name}.lock"), _SECONDS_TO_WAIT)


def open_journal(path: pathlib.Path) -> IO[bytes]:
    with _turn_with(path.parent):
        path.parent.mkdir(exist_ok=True)
        return open_to_write(path, "a+")


def remove_if_empty(folder: pathlib.Path) -> None:
    with _turn_with(folder), contextlib.suppress(OSError):
        folder.rmdir()


def _digest(shots: np.ndarray, answers: bytes) -> bytes:
    heading = f"{__version__} {shots.shape}".encode()
    return hashlib.sha256(heading + shots.tobytes() + answers).digest()[:_DIGEST_BYTES]


def with_journal(decode: Decode, file: IO[bytes]) -> Decode:
    """`file` is open for reading and appending."""
    size = file.seek(0, 2)
    file.seek(0)

    def replay_or_decode(shots: np.ndarray) -> np.ndarray:
        start = file.tell()
        answers = file.read(min(int.from_bytes(file.read(_LENGTH_BYTES), "little"), size))
        if file.read(_DIGEST_BYTES) == _digest(shots, answers):
            return np.frombuffer(answers, np.uint8).reshape(len(shots), -1)
        file.truncate(file.seek(start))
        predicted = decode(shots)
        if isinstance(predicted, np.ndarray) and predicted.dtype == np.uint8 and predicted.shape[:-1] == (len(shots),):
            answers = predicted.tobytes()
            file.write(len(answers).to_bytes(_LENGTH_BYTES, "little") + answers + _digest(shots, answers))
            file.flush()
        return predicted

    return replay_or_decode
