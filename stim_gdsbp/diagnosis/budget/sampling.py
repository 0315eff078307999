"""Samples and decodes in batches with seeds of their own, so that the number of processes changes nothing."""

import collections
import concurrent.futures
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterable
from typing import Any

import numpy as np
import stim

from stim_gdsbp.experiments.rare_events.fault_sets import FaultSets
from stim_gdsbp.experiments.rare_events.inputs import compile_decoder
from stim_gdsbp.experiments.rare_events.noise import Noise
from stim_gdsbp.experiments.rare_events.trials import Trials

_AHEAD = 3  # batches in flight for each process

Batch = tuple[int, int, int]  # the run's seed, the batch's first shot, and its number of shots
_in_worker: dict[str, Any] = {}


def failures_in(trials: Trials, batch: Batch) -> FaultSets:
    seed, start, count = batch
    trials.limit = trials.used + count
    sets = trials.noise.sample(count, 1, np.random.default_rng([seed, start]))
    return sets.take(trials.fails(sets))


def failures_from_workers(
    noise: Noise, decoder: Any, dem: stim.DetectorErrorModel, batches: Iterable[Batch], processes: int
) -> Generator[FaultSets, None, None]:
    """In the order of the batches. Closing this ends the workers."""
    context, others = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())
    pool = concurrent.futures.ProcessPoolExecutor(processes, context, _start_worker, (noise, decoder, dem))
    waiting: collections.deque[concurrent.futures.Future[FaultSets]] = collections.deque()
    try:
        for batch in batches:
            waiting.append(pool.submit(_work, batch))
            if len(waiting) == _AHEAD * processes:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)
    except concurrent.futures.BrokenExecutor:
        raise ValueError(
            "A worker process ended. If memory ran out, use fewer processes. "
            'In a script, make the call under `if __name__ == "__main__":`.'
        ) from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown()


def _start_worker(noise: Noise, decoder: Any, dem: stim.DetectorErrorModel) -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    threading.Thread(target=end_with_parent, daemon=True).start()
    _in_worker.update(noise=noise, decoder=decoder, dem=dem)


def _work(batch: Batch) -> FaultSets:
    if "trials" not in _in_worker:  # compiled here, so that a decoder's complaint reaches the user
        _in_worker["trials"] = Trials(_in_worker["noise"], compile_decoder(_in_worker["decoder"], _in_worker["dem"]), 0)
    return failures_in(_in_worker["trials"], batch)
