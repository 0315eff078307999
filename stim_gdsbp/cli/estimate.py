"""stim-gdsbp estimate"""

import argparse
import contextlib
import hashlib
import json
import os
import pathlib
import sys
import time
from typing import Any, NamedTuple

import sinter
import stim

from stim_gdsbp import _validate
from stim_gdsbp._progress import progress_bar
from stim_gdsbp.cli import estimate_plot
from stim_gdsbp.cli.files.estimates import Row, add_estimates, as_text, number, read_estimates
from stim_gdsbp.cli.files.models import read_source
from stim_gdsbp.cli.workers import add_worker_flags, custom_decoders, processes_of
from stim_gdsbp.experiments.rare_events.estimate import MIN_SHOTS
from stim_gdsbp.experiments.rare_events.inputs import find_decoder
from stim_gdsbp.experiments.rare_events.journal import remove_if_empty
from stim_gdsbp.experiments.rare_events.result import ErrorRateEstimate
from stim_gdsbp.experiments.rare_events.workers import Job, run_jobs
from stim_gdsbp.operations.text import exact_text


class _Task(NamedTuple):
    id: str
    path: str
    decoder: str
    metadata: Any
    job: Job
    old_id: str  # that of version 0.1.0, which rounded circuits
    was_rounded: bool


def run(parser: argparse.ArgumentParser, arguments: list[str]) -> None:
    add = parser.add_argument
    add("--circuits", nargs="+", required=True, metavar="FILE", help="Stim circuits, or error models named *.dem")
    add(
        "--decoders",
        nargs="+",
        default=["gds-ensemble"],
        metavar="NAME",
        help="any names that sinter knows (default: gds-ensemble)",
    )
    add_worker_flags(parser)
    add("--max_shots", type=int, required=True, help="the most decodes for each circuit and decoder")
    add("--seed", type=int, default=0, help="fixes the random samples (default: %(default)s)")
    add("--out", required=True, metavar="CSV", help="the results. Run the same command again to resume")
    add(
        "--metadata_func",
        default="auto",
        help="each circuit's metadata, as in sinter (default: the key=value terms of its name)",
    )
    add("--plot", metavar="FILE", help="draw the rates against p, as .png, .svg or .pdf")
    add("--sampled", nargs="+", default=[], metavar="CSV", help="sinter's statistics, to draw beside the estimates")
    add("--rate_key", default="p", help="the metadata key of the physical error rate (default: %(default)s)")
    flags = parser.parse_args(arguments)
    _validate.integer("--max_shots", flags.max_shots, MIN_SHOTS)
    _validate.integer("--seed", flags.seed, 0)
    if flags.out == "-":
        raise ValueError("--out must be a file, because a run resumes from it.")
    processes, folder = processes_of(flags.processes), pathlib.Path(f"{flags.out}.progress")
    tasks = _tasks(flags, folder)
    sampled = estimate_plot.prepare(flags, [(task.path, task.metadata) for task in tasks])

    rows = {row["task_id"]: row for row in read_estimates(flags.out)}
    for task in tasks:
        if (row := _saved_row(task, rows)) is not None:
            rows[task.id] = row
            print(_summary(row))
    failures = []
    if remaining := [task for task in tasks if task.id not in rows]:
        add_estimates(flags.out, [])  # finds out now whether it can be written
        try:
            failures = _run(remaining, processes, flags.out, rows)
        finally:
            remove_if_empty(folder)
    if flags.plot and (done := [(task.decoder, task.metadata, rows[task.id]) for task in tasks if task.id in rows]):
        estimate_plot.draw(flags, done, sampled)
    if failures:
        raise ValueError(" ".join(failures))


def _metadata(expression: str, path: str, source: Any) -> Any:
    if expression == "auto":
        try:
            return sinter.comma_separated_key_values(path)
        except ValueError:
            return {"path": path}
    try:
        return json.loads(json.dumps(eval(expression, {"sinter": sinter, "path": path, "circuit": source})))
    except Exception as error:
        raise ValueError(f"{path}: --metadata_func failed: {error!r}") from None


def _tasks(flags: argparse.Namespace, folder: pathlib.Path) -> list[_Task]:
    custom = custom_decoders(flags.custom_decoders_module_function)
    decoders = {name: find_decoder(name, custom) for name in flags.decoders}
    tasks = {}
    for path in flags.circuits:
        source = read_source(path)
        is_model = isinstance(source, stim.DetectorErrorModel)
        metadata = _metadata(flags.metadata_func, path, source)
        text = str(source)
        exact = exact_text(source, "") if isinstance(source, stim.Circuit) else source  # saved ids depend on it
        was_rounded = isinstance(source, stim.Circuit) and stim.Circuit(text) != source
        for name, decoder in decoders.items():
            settings = name, metadata, flags.max_shots, flags.seed
            old_key = _digest(text, *settings)
            key = old_key if is_model else _digest("exact", exact, *settings)
            job = Job(exact, decoder, flags.max_shots, flags.seed, folder / key)
            tasks[key] = _Task(key, path, name, metadata, job, old_key, was_rounded)
    return list(tasks.values())


def _digest(*identity: Any) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


def _saved_row(task: _Task, rows: dict[str, Row]) -> Row | None:
    """Circuits that round alike have the same old id, so only the path tells whose row that is."""
    old = rows.get(task.old_id)
    if old is not None and task.was_rounded and os.path.abspath(old["circuit"]) != os.path.abspath(as_text(task.path)):
        old = None
    return rows.get(task.id, old)


def _run(tasks: list[_Task], processes: int, out: str, rows: dict[str, Row]) -> list[str]:
    """Adds each result to the file and to `rows`, and returns what went wrong with the others."""
    fractions, finished, failures = [0.0] * len(tasks), 0, []
    started: dict[int, float] = {}
    with progress_bar() as show, contextlib.closing(run_jobs([task.job for task in tasks], processes)) as reports:
        for index, news in reports:
            task, seconds = tasks[index], time.monotonic() - started.setdefault(index, time.monotonic())
            if isinstance(news, int):
                fractions[index] = news / task.job.max_shots
            else:
                fractions[index], finished = 1, finished + 1
            if isinstance(news, str):
                failures.append(f"{task.path} with {task.decoder}: {news}")
            elif isinstance(news, ErrorRateEstimate):
                rows[task.id] = _row(task, news, seconds)
                add_estimates(out, [rows[task.id]])
                with contextlib.suppress(OSError):  # another run may have removed it, or hold it open
                    task.job.journal.unlink()
                if sys.stderr.isatty():
                    print("\r\x1b[K", end="", file=sys.stderr, flush=True)
                print(_summary(rows[task.id]), flush=True)
            failed = f", {len(failures)} failed" if failures else ""
            show(sum(fractions) / len(tasks), f"{finished} of {len(tasks)} estimates{failed}")
    return failures


def _row(task: _Task, result: ErrorRateEstimate, seconds: float) -> Row:
    numbers = "low", "high", "measured", "extrapolated", "measured_high", "effective_failures"
    return {
        "circuit": as_text(task.path),
        "decoder": as_text(task.decoder),
        "rate": "" if result.is_upper_bound else f"{result.rate:.6g}",
        **{name: f"{getattr(result, name):.6g}" for name in numbers},
        "shots": str(result.shots),
        "max_shots": str(task.job.max_shots),
        "seed": str(task.job.seed),
        "seconds": f"{seconds:.1f}",
        "json_metadata": json.dumps(task.metadata, sort_keys=True, separators=(",", ":")),
        "lightest_failure": "" if result.lightest_failure is None else json.dumps(result.lightest_failure),
        "note": result.note,
        "task_id": task.id,
    }


def _summary(row: Row) -> str:
    rate, low, high = (number(row, name) for name in ("rate", "low", "high"))
    figure = f"at most {high:.2e}" if rate is None else f"{rate:.2e} (95% interval: {low:.2e} to {high:.2e})"
    return f"{row['circuit']} with {row['decoder']}: {figure}" + (f". {row['note']}" if row["note"] else "")
