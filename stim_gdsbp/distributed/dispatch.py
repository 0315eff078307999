"""Hands batches to workers until every task meets sinter's stopping rules."""

import collections
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field

import sinter

from stim_gdsbp.distributed.workers import Workers

_QUEUED_PER_WORKER = 2  # so that a worker never waits for the driver
_BATCH_SECONDS = 1.0


@dataclass(eq=False)
class Job:
    """A task and how far it has got."""

    task: sinter.Task
    strong_id: str
    payload: bytes
    options: sinter.CollectionOptions
    error_key: str | None
    done: sinter.AnonTaskStats
    batch_shots: int
    shots_out: int = 0
    key: str = field(default_factory=lambda: uuid.uuid4().hex)  # names are not unique: settings may change between runs

    @property
    def errors(self) -> int:
        return self.done.errors if self.error_key is None else self.done.custom_counts[self.error_key]

    def next_batch(self) -> int:
        """Its size, or 0 if no more is needed."""
        options = self.options
        shots = min(self.batch_shots, options.max_batch_size or self.batch_shots)
        if options.max_errors is not None:
            if self.errors >= options.max_errors:
                return 0
            shots = min(shots, 1 + (options.max_errors - self.errors) * (self.done.shots + 1) / (self.errors + 1))
        return int(max(0, min(shots, options.max_shots - self.done.shots - self.shots_out)))

    def add(self, asked: int, stats: sinter.AnonTaskStats) -> None:
        self.shots_out -= asked
        self.done += stats
        seconds = min(_BATCH_SECONDS, self.options.max_batch_seconds or _BATCH_SECONDS)
        affordable = int(stats.shots * seconds / max(stats.seconds, 1e-9))
        self.batch_shots = max(1, min(affordable, max(self.batch_shots, 8 * stats.shots)))


def run_jobs(workers: Workers, jobs: list[Job], on_batch: Callable[[sinter.TaskStats | None, int], None]) -> None:
    """`on_batch` gets each batch once, or None now and then, and the number of workers.

    Batches that are still out when a task reaches its errors are awaited and counted. Dropping them would favour
    quick batches, which tend to have fewer errors.
    """
    out: dict[str, tuple[Job, int, str | None]] = {}
    queued: collections.Counter[str | None] = collections.Counter()
    current: dict[str | None, Job] = {}  # a worker stays with a task, so as to compile it once

    def send(job: Job, shots: int, address: str | None, with_payload: bool) -> None:
        payload = job.payload if with_payload else None
        ticket = workers.submit(
            job.key, "sample", job.key, payload, shots, job.options.max_batch_size, preferring=address
        )
        out[ticket] = job, shots, address
        queued[address] += 1

    def feed(address: str | None) -> None:
        job = last = current.get(address)
        if job is None or not job.next_batch():
            crowds = collections.Counter(current[other] for other in workers.addresses if other in current)
            job = min((job for job in jobs if job.next_batch()), key=lambda job: crowds[job], default=None)
        if job is not None:
            current[address], shots = job, job.next_batch()
            job.shots_out += shots
            send(job, shots, address, job is not last)

    while out or any(job.next_batch() for job in jobs):
        for depth in range(_QUEUED_PER_WORKER):
            for address in workers.addresses:
                if queued[address] <= depth:
                    feed(address)
        if not out:  # there are no workers, and an adaptive cluster starts some only if work waits
            feed(None)
        if (answer := workers.next_answer()) is None:
            on_batch(None, len(workers.addresses))
            continue
        ticket, counts = answer
        job, shots, place = out.pop(ticket)
        queued[place] -= 1
        if counts is None:
            send(job, shots, place, True)
            continue
        counts["custom_counts"] = collections.Counter(counts["custom_counts"])
        job.add(shots, sinter.AnonTaskStats(**counts))
        identity = {"strong_id": job.strong_id, "decoder": job.task.decoder, "json_metadata": job.task.json_metadata}
        on_batch(sinter.TaskStats(**identity, **counts), len(workers.addresses))
