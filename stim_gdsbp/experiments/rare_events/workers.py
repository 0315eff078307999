"""Runs many estimates at once, each in a process of its own."""

import contextlib
import multiprocessing
import multiprocessing.connection
import pathlib
import signal
import time
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import stim

from stim_gdsbp.experiments.rare_events.estimate import estimate
from stim_gdsbp.experiments.rare_events.inputs import compile_decoder, error_model
from stim_gdsbp.experiments.rare_events.journal import open_journal, with_journal
from stim_gdsbp.experiments.rare_events.noise import Noise
from stim_gdsbp.experiments.rare_events.result import ErrorRateEstimate

_SECONDS_BETWEEN_REPORTS = 0.2


@dataclass(frozen=True)
class Job:
    source: str | stim.DetectorErrorModel  # a circuit is text, since pickling one rounds its probabilities
    decoder: Any
    max_shots: int
    seed: int
    journal: pathlib.Path


def _work(job: Job, parent: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    reported = 0.0

    def report(used: int) -> None:
        nonlocal reported
        if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
            reported = time.monotonic()
            parent.send(used)  # raises if the parent was killed, which ends this process too

    outcome: ErrorRateEstimate | str
    try:
        dem = error_model(stim.Circuit(job.source) if isinstance(job.source, str) else job.source)
        noise, decode = Noise(dem), compile_decoder(job.decoder, dem)
        with open_journal(job.journal) as file:
            rng = np.random.default_rng(job.seed)
            outcome = estimate(dem, noise, with_journal(decode, file), job.max_shots, rng, report)
    except Exception as error:  # other people's decoders can raise anything
        outcome = _reason(error)
    with contextlib.suppress(BrokenPipeError):
        parent.send(outcome)


def _reason(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return (str(error) if isinstance(error, ValueError | ImportError) else repr(error)).split("\n\n")[0]


def run_jobs(jobs: Sequence[Job], processes: int) -> Generator[tuple[int, int | ErrorRateEstimate | str], None, None]:
    """Yields a job's index with its decodes so far, its result, or why it failed. Closing this ends the workers."""
    context = multiprocessing.get_context("spawn")
    waiting = list(enumerate(jobs))[::-1]
    running: dict[Any, tuple[int, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < processes:
                index, job = waiting.pop()
                ours, theirs = context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(job, theirs))
                with theirs:
                    process.start()
                    running[ours] = index, process
                yield index, 0
            pipe: Any
            for pipe in multiprocessing.connection.wait(list(running)):
                index, process = running[pipe]
                try:
                    news = pipe.recv()
                except (EOFError, OSError):
                    process.join()
                    news = f"its process ended with status {process.exitcode}. If memory ran out, lower --processes."
                if not isinstance(news, int):
                    _end(pipe, running.pop(pipe)[1])
                yield index, news
    finally:
        for pipe, (_, process) in running.items():
            _end(pipe, process)


def _end(pipe: Any, process: Any) -> None:
    process.kill()
    process.join()
    pipe.close()
