"""The counts that others have published for our problems. docs/benchmarks.md gives the credit."""

import csv

import plan
import problems
from harness import Job

GROSS = {
    # In cudaq-qec 0.9.
    "Bicycle 144, SI1000 0.3%, Z": ("TCBP with JOBS", 200, 102_400),
    "Bicycle 144, SI1000 0.4%, Z": ("TCBP with JOBS", 231, 4096),
    # Its ensemble of 24, in astra-decoders/gari-nms: data/final/BB_final_ibm_data_d12.csv.
    "Bicycle 144, uniform 0.4%, Z": ("GARI", 144, 196_608),
    "Bicycle 144, uniform 0.5%, Z": ("GARI", 410, 65_536),
}


def _about(problem, path):
    circuit = problems.PROBLEMS[problem].file.rpartition("/")[2]
    lines = path.read_text().splitlines() if path.exists() else []
    return [row for row in csv.DictReader(lines) if row["circuit"] == circuit]


def quote(data):
    found = [
        {"problem": problem, "decoder": name, "errors": errors, "shots": shots}
        for problem, (name, errors, shots) in GROSS.items()
    ]
    for problem in plan.LEAGUE:
        for row in _about(problem, data / "league" / "tesseract.csv"):
            counts = {key: row[key] for key in ("errors", "shots", "seconds_per_shot")}
            found.append({"problem": problem, "decoder": "Tesseract", **counts})
    return found


def jobs(data, _scale):
    return [Job(quote, ())] if data else []


def rows(finished):
    return [row for _, found in finished for row in found]
