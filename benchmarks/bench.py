"""Runs the benchmarks, first the counts and then the times, and writes a CSV file for each part.

Finished jobs are kept, so a run resumes, and one at a greater scale reuses what it can. After a change to stim_gdsbp,
only the peers' counts are reused. Delete the file of finished jobs after changing a peer or a problem.
"""

import argparse
import concurrent.futures
import csv
import hashlib
import importlib.metadata
import json
import multiprocessing
import os
import pathlib
import platform
import sys
import traceback

import budget
import counts
import distance
import estimates
import gaps
import hardware
import loss
import loss_limits
import published
import streams
import times
from harness import timed

import stim_gdsbp as gds

# Those with the longest jobs come first, so that the workers finish together.
PHASES = {
    "counts": (budget, hardware, estimates, loss_limits, gaps, counts, published),
    "times": (times, streams, loss, distance),
}
_PEERS = "pymatching", "chromobius", "tesseract-decoder", "ldpc", "relay-bp", "qec-loss", "codedistance"
_ROOT = pathlib.Path(__file__).resolve().parent.parent


def machine():
    cpuinfo = pathlib.Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    name = next((line.partition(":")[2].strip() for line in lines if "model name" in line), platform.processor())
    vectors = next((flag for flag in ("avx512f", "avx2", "asimd") if any(flag in line for line in lines)), "unknown")
    versions = {own: importlib.metadata.version(own) for own in ("stim", "sinter", "numba", "numpy", *_PEERS)}
    python = platform.python_version()
    return {"cpu": name, "vectors": vectors, "Python": python, "stim-gdsbp": gds.__version__, **versions}


class Finished:
    """A file with a line for each finished job: its name, the digest of our source, its CPU seconds and its result."""

    def __init__(self, path, any_source):
        sources = sorted(pathlib.Path(gds.__file__).parent.rglob("*.py"))
        self.path, self.any_source = path, any_source
        self.source = hashlib.sha256(b"".join(own.read_bytes() for own in sources)).hexdigest()[:12]
        lines = path.read_text().splitlines() if path.exists() else []
        self.records = {record["job"]: record for record in map(json.loads, lines)}

    @staticmethod
    def name(job):
        return f"{job.function.__module__} {json.dumps(job.arguments)}"

    def get(self, job):
        record = self.records.get(self.name(job))
        return record if record and (self.any_source or not job.is_ours or record["source"] == self.source) else None

    def add(self, job, result, seconds):
        record = {"job": self.name(job), "source": self.source, "seconds": seconds, "result": result}
        self.records[record["job"]] = record
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with open(self.path, "a") as file:
            file.write(json.dumps(record) + "\n")


def run(jobs, data, finished, processes):
    """A job that fails is reported, and the others go on."""
    pool = concurrent.futures.ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
    try:
        waiting = {pool.submit(timed, job.function, data, *job.arguments): job for job in jobs if not finished.get(job)}
        for number, future in enumerate(concurrent.futures.as_completed(waiting), 1):
            name = finished.name(waiting[future])
            if error := future.exception():
                print(f"FAILED: {name}", *traceback.format_exception(error), sep="\n", file=sys.stderr)
            else:
                finished.add(waiting[future], *future.result())
                print(f"{number}/{len(waiting)} {name}: {future.result()[1]:.1f} s", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)


def write(path, rows):
    cells = [{key: f"{value:.6g}" if isinstance(value, float) else value for key, value in row.items()} for row in rows]
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, dict.fromkeys(key for row in cells for key in row), lineterminator="\n")
        writer.writeheader()
        writer.writerows(cells)


def read_flags():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=pathlib.Path, help="holds league, zoo, public_circuits and sycamore")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of shots")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes that count")
    parser.add_argument("--only", choices=[*PHASES, "peers"], help="the counts, the times anew, or the peers' counts")
    parser.add_argument("--any_source", action="store_true", help="reuse jobs even if stim_gdsbp has changed")
    parser.add_argument("--finished", type=pathlib.Path, default=_ROOT / "out" / "bench.jsonl")
    parser.add_argument("--results", type=pathlib.Path, default=_ROOT / "benchmarks" / "results")
    flags = parser.parse_args()
    if flags.data and not flags.data.is_dir():
        parser.error(f"--data {flags.data} is not a folder.")
    if flags.scale <= 0 or flags.jobs < 1:
        parser.error("--scale and --jobs must be positive.")
    return flags


def main():
    flags, versions, failed = read_flags(), machine(), []
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for the workers
    finished = Finished(flags.finished, flags.any_source)
    planned = {part: list(part.jobs(flags.data, flags.scale)) for parts in PHASES.values() for part in parts}
    if flags.only == "peers":
        jobs = [job for own in planned.values() for job in own if not job.is_ours]
        run(jobs, flags.data, finished, flags.jobs)
        return not all(map(finished.get, jobs))
    if flags.only == "times":
        finished.records.clear()
    for phase in [flags.only] if flags.only else PHASES:
        jobs = [job for part in PHASES[phase] for job in planned[part]]
        run(jobs, flags.data, finished, flags.jobs if phase == "counts" else 1)
        for part in PHASES[phase]:
            records = [finished.get(job) for job in planned[part]]
            if all(records):
                results = [(job.arguments, record["result"]) for job, record in zip(planned[part], records)]
                write(flags.results / f"{part.__name__}.csv", part.rows(results))
                print(f"{part.__name__}: {sum(record['seconds'] for record in records) / 60:.1f} minutes of CPU")
            else:
                failed.append(part.__name__)
    write(flags.results / "machine.csv", [versions])
    return failed and f"Jobs failed, so these files were not written: {', '.join(failed)}."


if __name__ == "__main__":
    sys.exit(main() or 0)
