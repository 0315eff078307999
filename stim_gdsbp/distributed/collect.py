"""sinter.collect, on a Dask cluster."""

import contextlib
import copy
import json
import os
import pathlib
import pickle
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sinter
import stim

from stim_gdsbp import _validate
from stim_gdsbp.distributed.cluster import connect, import_dask
from stim_gdsbp.distributed.dispatch import Job, run_jobs
from stim_gdsbp.distributed.ledger import open_ledger, record
from stim_gdsbp.distributed.worker import Payload
from stim_gdsbp.distributed.workers import Workers
from stim_gdsbp.measurements.reading import checked_steps
from stim_gdsbp.model.loss import in_stims_spelling, warn_if_loss_is_ignored
from stim_gdsbp.plugin.loss import SamplerWithLoss
from stim_gdsbp.plugin.names import decoding_samplers, sinter_decoders
from stim_gdsbp.plugin.stats_file import add_up, read_stats

_SECONDS_BETWEEN_REPORTS = 5.0


def collect(
    *,
    tasks: Iterable[sinter.Task],
    decoders: Iterable[str] | None = None,
    custom_decoders: Mapping[str, Any] | None = None,
    address: Any = None,
    num_workers: int | None = None,
    save_resume_filepath: str | os.PathLike[str] | None = None,
    existing_data_filepaths: Iterable[str | os.PathLike[str]] = (),
    print_progress: bool = False,
    progress_callback: Callable[[sinter.Progress], None] | None = None,
    custom_error_count_key: str | None = None,
    count_observable_error_combos: bool = False,
    count_detection_events: bool = False,
    max_shots: int | None = None,
    max_errors: int | None = None,
    max_batch_size: int | None = None,
    max_batch_seconds: float | None = None,
    start_batch_size: int | None = None,
    hint_num_tasks: int | None = None,
    allowed_cpu_affinity_ids: Iterable[int] | None = None,
) -> list[sinter.TaskStats]:
    """Runs `sinter.collect` on Dask distributed, with the same arguments, strong ids and CSV.

    Dask runs any code that is sent to it: use only a scheduler that strangers cannot reach.

    Args:
        address: A scheduler's address, a Dask cluster or a Client. With None, a cluster starts on loopback.
        num_workers: The size of that local cluster. The default is one worker per core.
        hint_num_tasks: Changes nothing, since all tasks are read at the start.
        allowed_cpu_affinity_ids: The cores to pin the workers of that local cluster to. By default none is pinned.
    """
    import_dask()
    if num_workers is not None:
        _validate.integer("num_workers", num_workers, 1)
    cpus = _cpus(allowed_cpu_affinity_ids, address)
    options = sinter.CollectionOptions(
        max_shots=max_shots,
        max_errors=max_errors,
        max_batch_size=max_batch_size,
        max_batch_seconds=max_batch_seconds,
        start_batch_size=start_batch_size,
    )
    known = {**sinter_decoders(), **decoding_samplers(), **sinter.BUILT_IN_SAMPLERS, **(custom_decoders or {})}
    named = _with_decoders(tasks, decoders, known, options)
    paths = [pathlib.Path(path) for path in existing_data_filepaths]
    save_path = None if save_resume_filepath is None else pathlib.Path(save_resume_filepath)
    if len({path.resolve() for path in [*paths, save_path] if path}) < len(paths) + bool(save_path):
        raise ValueError("A file is given twice as existing or resumed data, and would be counted twice.")
    counting = {
        "count_observable_error_combos": count_observable_error_combos,
        "count_detection_events": count_detection_events,
    }
    payloads = [_payload(task, known[task.decoder], counting, cpus) for task in named]
    totals: dict[str, sinter.TaskStats] = {}
    add_up(totals, read_stats(*paths))
    with contextlib.ExitStack() as stack:
        ledger = None
        if save_path is not None:
            ledger, recorded = open_ledger(save_path)
            stack.enter_context(ledger)
            add_up(totals, recorded)
        workers = Workers(stack.enter_context(connect(address, num_workers)))
        stack.callback(workers.close)
        if print_progress and not workers.addresses:
            print("Waiting for workers to join the scheduler.", file=sys.stderr)
        jobs = []
        for task, payload, strong_id in zip(named, payloads, _strong_ids(workers, payloads)):
            done = totals[strong_id].to_anon_stats() if strong_id in totals else sinter.AnonTaskStats()
            own = task.collection_options.combine(options)
            jobs.append(Job(task, strong_id, payload, own, custom_error_count_key, done, own.start_batch_size or 1))
        if len({job.strong_id for job in jobs}) < len(jobs):
            raise ValueError("The same task is given twice. Tell the two apart by their json_metadata.")
        reported = -_SECONDS_BETWEEN_REPORTS

        def on_batch(stats: sinter.TaskStats | None, num_workers: int) -> None:
            nonlocal reported
            if stats is not None:
                if ledger is not None:
                    record(ledger, stats)
                add_up(totals, [stats])
                if progress_callback is not None:
                    progress_callback(sinter.Progress((stats,), _status(jobs, num_workers)))
            if print_progress and time.monotonic() - reported >= _SECONDS_BETWEEN_REPORTS:
                print(_status(jobs, num_workers), file=sys.stderr)
                reported = time.monotonic()

        run_jobs(workers, jobs, on_batch)
        if print_progress:
            print(_status(jobs, len(workers.addresses)), file=sys.stderr)
    return list(totals.values())


def _cpus(allowed: Iterable[int] | None, address: Any) -> list[int]:
    if allowed is None:
        return []
    if address is not None:
        raise ValueError(
            "allowed_cpu_affinity_ids pins only the workers that collect starts. Start your own with taskset."
        )
    cpus = {_validate.integer("Each of allowed_cpu_affinity_ids", cpu, 0) for cpu in allowed}
    return sorted(cpu for cpu in cpus if cpu < (os.cpu_count() or 1))  # sinter skips the others too


def _with_decoders(
    tasks: Iterable[sinter.Task],
    decoders: Iterable[str] | None,
    known: Mapping[str, Any],
    options: sinter.CollectionOptions,
) -> list[sinter.Task]:
    names = [decoders] if isinstance(decoders, str) else list(decoders or ())
    named = []
    for task in tasks:
        _validate.instance("Each task", task, sinter.Task)
        if task.collection_options.combine(options).max_shots is None:
            raise ValueError("Give max_shots, here or in each task's collection_options.")
        for name in names if task.decoder is None and names else [task.decoder]:
            if name not in known:
                raise ValueError(f"Unknown decoder {name!r}. Give `decoders` from: {', '.join(sorted(known))}.")
            named.append(copy.copy(task))
            named[-1].decoder = name
    return named


def _payload(task: sinter.Task, decoder: Any, counting: dict[str, bool], cpus: list[int]) -> bytes:
    """Also refuses, before any worker starts, what would fail on every one."""
    import cloudpickle

    if isinstance(decoder, sinter.Sampler) and (asked := [name for name, is_on in counting.items() if is_on]):
        raise ValueError(f"sinter cannot combine {asked[0]} with {task.decoder!r}, which is a sampler. Leave one out.")
    try:
        json.dumps(task.json_metadata)
    except TypeError as error:
        raise ValueError(f"A task's metadata must be JSON, but is {task.json_metadata!r:.80}: {error}.") from None
    text, circuit = None, task.circuit
    if circuit is None:
        text = in_stims_spelling(pathlib.Path(task.circuit_path).read_text(encoding="utf-8", errors="replace") + "\n")
        try:
            circuit = stim.Circuit(text)
        except ValueError as error:
            raise ValueError(f"{task.circuit_path}: {error}") from None
    if isinstance(decoder, SamplerWithLoss):
        checked_steps(circuit)
    elif isinstance(decoder, sinter.Decoder) or type(decoder).__module__.startswith(("sinter", "stim_gdsbp")):
        warn_if_loss_is_ignored(circuit, task.decoder)
    return pickle.dumps(Payload(task, text, cloudpickle.dumps(decoder), counting, cpus))


def _strong_ids(workers: Workers, payloads: list[bytes]) -> list[str]:
    """Workers compute them, since each needs the task's error model."""
    tickets = [workers.submit(index, "strong_id", payload) for index, payload in enumerate(payloads)]
    found: dict[str, str] = {}
    while len(found) < len(tickets):
        if answer := workers.next_answer():
            found[answer[0]] = answer[1]
    return [found[ticket] for ticket in tickets]


def _status(jobs: list[Job], num_workers: int) -> str:
    left = sum(bool(job.next_batch() or job.shots_out) for job in jobs)
    shots, errors = sum(job.done.shots for job in jobs), sum(job.errors for job in jobs)
    return f"{left} of {len(jobs)} tasks left; {shots:,} shots and {errors:,} errors so far; {num_workers} workers"
