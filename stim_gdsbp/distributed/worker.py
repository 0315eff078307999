"""What runs on a Dask worker. Tasks and results travel as bytes, so that the scheduler needs no package of ours."""

import collections
import contextlib
import copy
import functools
import os
import pathlib
import pickle
import tempfile
import threading
from importlib.metadata import version
from typing import Any, NamedTuple

import sinter
import stim

from stim_gdsbp.distributed import sinter_private

_TASKS_KEPT = 3
_SHOTS_AT_ONCE = 1024  # as in sinter, unless max_batch_size is given
_lock = threading.Lock()
_compiled: "collections.OrderedDict[str, _Compiled]" = collections.OrderedDict()


@functools.cache
def versions() -> dict[str, str]:
    """The packages that must agree for batches to add up."""
    return {name: version(name) for name in ("stim-gdsbp", "stim")}


class _Compiled:
    def __init__(self, payload: bytes) -> None:
        self.payload = payload
        self.lock = threading.Lock()  # samplers are not safe to share between threads
        self.folder = tempfile.TemporaryDirectory()
        self.sampler: sinter.CompiledSampler | None = None


class Payload(NamedTuple):
    """All that a worker needs to sample a task."""

    task: sinter.Task
    circuit_text: str | None  # of the task's circuit_path: workers may not see it, and pickling a circuit rounds it
    decoder: bytes
    counting: dict[str, bool]
    cpus: list[int]  # for the workers of a local cluster to take in turn

    def whole_task(self) -> sinter.Task:
        task = copy.copy(self.task)
        if self.circuit_text is not None:
            task.circuit = stim.Circuit(self.circuit_text)
        return sinter_private.with_error_model(task)


def strong_id(payload: bytes) -> str:
    return pickle.loads(payload).whole_task().strong_id()


def _pin(cpus: list[int]) -> None:
    from distributed import get_worker

    if cpus and hasattr(os, "sched_setaffinity"):
        with contextlib.suppress(OSError):  # as in sinter, a worker that cannot be pinned still works
            os.sched_setaffinity(0, {cpus[int(get_worker().name) % len(cpus)]})  # type: ignore[call-overload]


def _compile(payload: Payload, folder: pathlib.Path) -> sinter.CompiledSampler:
    _pin(payload.cpus)
    task = payload.whole_task()
    sampler = sinter_private.sampler_for(task.decoder, pickle.loads(payload.decoder), folder, payload.counting)
    return sampler.compiled_sampler_for_task(task)


def sample(key: str, payload: bytes | None, shots: int, max_batch_size: int | None) -> dict[str, Any] | None:
    """The payload may be left out once this worker has had it. None asks for it again."""
    with _lock:
        if key not in _compiled:
            if payload is None:
                return None
            _compiled[key] = _Compiled(payload)
        _compiled.move_to_end(key)
        compiled = _compiled[key]
        while len(_compiled) > _TASKS_KEPT:
            _compiled.popitem(last=False)
    with compiled.lock:
        if compiled.sampler is None:
            compiled.sampler = _compile(pickle.loads(compiled.payload), pathlib.Path(compiled.folder.name))
        total = sinter.AnonTaskStats()
        while (left := shots - total.shots) > 0:
            stats = compiled.sampler.sample(
                left if compiled.sampler.handles_throttling() else min(left, max_batch_size or _SHOTS_AT_ONCE)
            )
            if stats.shots < 1:
                raise ValueError("The sampler returned no shots.")
            total += stats
    counts = {name: int(count) for name, count in total.custom_counts.items()}
    return {
        "shots": int(total.shots),
        "errors": int(total.errors),
        "discards": int(total.discards),
        "seconds": float(total.seconds),
        "custom_counts": counts,
    }
