"""Decodes a batch in pieces, to share it between threads or to bound its memory, and joins what they return."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from stim_gdsbp import _validate
from stim_gdsbp.decoding.inputs.own_priors import OwnProbabilities
from stim_gdsbp.decoding.whole.decoder import Request, WholeDecoder
from stim_gdsbp.decoding.windows.decoder import WindowedDecoder

_PIECES_PER_THREAD = 4
_Part = TypeVar("_Part")


def in_threads(
    decode: Callable[[np.ndarray, OwnProbabilities | None, Request], _Part],
    shots: np.ndarray,
    own: OwnProbabilities | None,
    request: Request,
    threads: int,
) -> Iterator[_Part]:
    """What `decode` returns for consecutive pieces of the shots."""
    if min(_validate.integer("threads", threads, 1, 4096), len(shots)) <= 1:
        yield decode(shots, own, request)
        return
    stop, size = threading.Event(), -(-len(shots) // (threads * _PIECES_PER_THREAD))

    def decode_piece(start: int) -> _Part:
        rows = slice(start, start + size)
        return decode(shots[rows], own and own.of_shots(rows), request._replace(stop=stop))

    with ThreadPoolExecutor(threads) as pool:
        try:
            yield from pool.map(decode_piece, range(0, len(shots), size))
        finally:
            stop.set()


def weighed(
    core: WholeDecoder, shots: np.ndarray, own: OwnProbabilities | None, threads: int, room: int
) -> tuple[np.ndarray, np.ndarray]:
    """Packed predictions and weights. A weight needs the estimate, so only `room` of its nodes are held at a time."""
    size = 1 + room // (1 + core.matrix.num_quaternary + core.matrix.num_binary)
    request, predictions, weights = Request(estimates=True, weights=True), [], []
    for start in range(0, max(len(shots), 1), size):
        rows = slice(start, start + size)
        for part in in_threads(core.decode, shots[rows], own and own.of_shots(rows), request, threads):
            predictions.append(part.predictions)
            weights.append(part.weights)
    return np.concatenate(predictions), np.concatenate(weights)


def errors_of(
    core: WholeDecoder | WindowedDecoder, shots: np.ndarray, own: OwnProbabilities | None, threads: int
) -> csr_array:
    """A row of error instructions for each shot. Its type is wide, so that products with it do not overflow."""
    parts = list(in_threads(core.explain, shots, own, Request(), threads))
    counts = np.concatenate([np.bincount(part.shots, minlength=len(part.answers.converged)) for part in parts])
    instructions = np.concatenate([part.instructions for part in parts])
    entries = np.ones(len(instructions), np.int64), instructions, np.append(0, np.cumsum(counts, dtype=np.int64))
    return csr_array(entries, (len(shots), core.num_errors or 0))
