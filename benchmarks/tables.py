"""The manual's tables. Each public function is named as its block is. What was not measured is left out."""

import numpy as np
import plan
from counts import BANDS
from figures import (
    duration,
    interval,
    keyed,
    label,
    mark,
    markdown,
    paired_ratio,
    rate,
    rate_ratio,
    read,
    reference_errors,
    seconds_a_shot,
    summed,
)
from gaps import PLAN as GAPS_PLAN
from hardware import CALIBRATED, GOOGLES, NETWORK, STATED, WITH_PIJ
from published import GROSS
from runners import BEST, CHROMOBIUS, CORRELATED, DEFAULT, FAST, GAPS, LSD, ONE_BY_ONE, OSD, PRESETS, WINDOWS, is_ours
from streams import PERCENTILES, USES

from stim_gdsbp.experiments.plots import binomial_interval


def _measured(problems, counts):
    return [problem for problem in problems if (problem, DEFAULT) in counts]


def _errors(row):
    return "" if not row else row["errors"] if row["decoder"] == DEFAULT else f"{row['errors']:,}{mark(row)}"


def machine():
    lines = []
    for row in read("machine", str):
        cpu, vectors = row.pop("cpu"), row.pop("vectors").upper().replace("AVX512F", "AVX-512")
        lines.append(f"The CPU was {cpu}, with {vectors}. The versions were {', '.join(map(' '.join, row.items()))}.")
    return "\n".join(lines)


def families():
    counts, times, rows = keyed("counts"), seconds_a_shot(), []
    for problem in _measured(plan.FAMILIES, counts):
        for name in sorted(plan.FAMILIES[problem], key=lambda name: (name not in PRESETS, not is_ours(name))):
            if name == FAST:  # the picture shows it
                continue
            row = counts[problem, name]
            default = "" if name == DEFAULT else reference_errors(row)
            rows.append(
                [problem, label(name), row["shots"], _errors(row), default, duration(times.get((problem, name)))]
            )
    return markdown(
        ["Problem", "Decoder", "Shots", "Errors", "Those of `gds-ensemble`", "Time per shot"], rows, words=2
    )


def league():
    counts, published, times, rows = keyed("counts"), keyed("published"), seconds_a_shot(), []
    for problem in _measured(plan.LEAGUE, counts):
        if theirs := published.get((problem, "Tesseract")):
            ours = [counts.get((problem, name)) for name in (DEFAULT, BEST)]
            cells = [interval(row and rate_ratio(row, theirs)) for row in ours]
            took = duration(times.get((problem, DEFAULT))), duration(theirs["seconds_per_shot"])
            rows.append([problem.replace(", SI1000", ""), ours[0]["errors"], *cells, *took])
    ratios = "Ratio", "With the best preset"
    return markdown(["Circuit", "Our errors", *ratios, "Our time", "Tesseract's time"], rows)


def gross():
    counts, published, times, rows = keyed("counts"), keyed("published"), seconds_a_shot(), []
    for problem in _measured(plan.GROSS, counts):
        pair = counts[problem, DEFAULT], published[problem, GROSS[problem][0]]
        cells = [f"{row['errors']:,} in {row['shots']:,}" for row in pair]
        rows.append(
            [problem, pair[1]["decoder"], *cells, interval(rate_ratio(*pair)), duration(times.get((problem, DEFAULT)))]
        )
    return markdown(["Circuit", "Against", "Our errors", "Theirs", "Ratio of the rates", "Our time"], rows, words=2)


def _side_by_side(problems, names):
    """Each cell has a decoder's errors, if they were counted, and its time, if that was measured."""
    counts, times, rows = keyed("counts"), seconds_a_shot(), []
    for problem in problems:
        cells = []
        for name in names:
            errors = _errors(counts.get((problem, name)))
            parts = f"{errors:,}" if isinstance(errors, int) else errors, duration(times.get((problem, name)))
            cells.append("; ".join(filter(None, parts)))
        if any(cells):
            rows.append([problem, counts.get((problem, DEFAULT), {}).get("shots", ""), *cells])
    return markdown(["Problem", "Shots", *map(label, names)], rows)


def low_noise():
    return _side_by_side(plan.LOW_NOISE, [DEFAULT, CORRELATED])


def check_matrices():
    return _side_by_side(plan.MATRICES, [DEFAULT, ONE_BY_ONE, OSD, LSD])


def windows():
    return _side_by_side(plan.MEMORIES, [DEFAULT, WINDOWS])


def floor():
    return _side_by_side(plan.FLOOR, [*PRESETS, CORRELATED, CHROMOBIUS])


def _bands(row):
    return [(row[f"seen {band}"], row[f"predicted {band}"]) for band in BANDS]


def _calibration_table(first, rows):
    cells = [[name, *(f"{seen:,} / {stated:,.1f}" for seen, stated in _bands(row))] for name, row in rows.items()]
    return markdown([first, *map(label, BANDS)], cells)


def calibration():
    counts = keyed("counts")
    problems = _measured(plan.FAMILIES, counts)
    rows = {problem: counts[problem, DEFAULT] for problem in problems + _measured(plan.GROSS, counts)}
    for name in (FAST, BEST) if problems else ():
        rows[f"The first table, {label(name)}"] = summed([counts[problem, name] for problem in problems])
    return _calibration_table("Problem", rows)


def errors_kept(problem, name):
    """The shots, and the running sums of outcomes and of errors from the widest gap down. None if not measured."""
    bins = [row for row in read("gaps") if (row["problem"], row["decoder"]) == (problem, name)]
    sums = np.cumsum([(0, 0), *((row["outcomes"], row["errors"]) for row in reversed(bins))], axis=0)
    return (bins[0]["shots"], *sums.T) if bins else None


def errors_left(problem, name, dropped):
    """The bin that the cut falls in is shared out evenly, which understates the gain."""
    _, outcomes, errors = errors_kept(problem, name)
    return round(float(np.interp((1 - dropped) * outcomes[-1], outcomes, errors)))


def postselection():
    times, rows, shares = seconds_a_shot(), [], (0, 0.01, 0.03, 0.1)
    for problem, name in GAPS_PLAN:
        if errors_kept(problem, name):
            is_timed = name == DEFAULT and (problem, GAPS) in times
            cost = f"{times[problem, GAPS] / times[problem, DEFAULT]:.1f}" if is_timed else ""
            left = [errors_left(problem, name, share) for share in shares]
            rows.append([problem, label(name), errors_kept(problem, name)[0], *left, cost])
    header = ["Problem", "Decoder", "Shots", "Errors", *(f"After dropping {x:.0%}" for x in shares[1:]), "Cost"]
    return markdown(header, rows, words=2)


def pooled_hardware(name):
    rows = [row for row in read("hardware") if row["decoder"] == name]
    return summed(rows) if rows else None


def sycamore():
    found = keyed("hardware")
    runs = list(dict.fromkeys(run for run, _ in found))
    names = {BEST: label(BEST), DEFAULT: label(DEFAULT), WITH_PIJ: f"{label(DEFAULT)}, {WITH_PIJ}"}
    names |= {name: f"Google's {name.replace('_', ' ')}" for name in GOOGLES[1:]}
    rows = []
    for name, title in names.items() if runs else ():
        own = [found[run, name] for run in runs]
        cells = [f"{row['errors'] / reference_errors(row):.3f}{mark(row)}" for row in own]
        rows.append([title, *cells, interval(paired_ratio(summed(own)), 3)])
    if runs:
        rows += [
            ["The tensor network's errors", *(found[run, NETWORK]["errors"] for run in runs), ""],
            ["Shots", *(found[run, NETWORK]["shots"] for run in runs), ""],
            [f"Shots of {label(BEST)}", *(found[run, BEST]["shots"] for run in runs), ""],
            ["Time to fit", *(duration(found[run, "fit"]["seconds"]) for run in runs), ""],
        ]
    return markdown(["Decoder", *runs, "All"], rows)


def sycamore_calibration():
    names = {"As stated": STATED, "Calibrated": CALIBRATED}
    return _calibration_table("Probabilities", {key: row for key in names if (row := pooled_hardware(names[key]))})


def stream_times():
    rows = [[row["problem"], f"`{row['window']}`", *(duration(row[use]) for use in USES)] for row in read("streams")]
    return markdown(["Surface code", "Window", *(f"`{use}`" for use in USES)], rows, words=2)


def commit_times():
    rows = [[row["problem"], row["commits"], *(duration(row[key]) for key in PERCENTILES)] for row in read("streams")]
    return markdown(["Surface code", "Commits", *map(label, PERCENTILES)], rows)


def rare_events():
    counts, rows, above = keyed("counts"), [], None
    for row in read("estimates"):
        sample, cells = counts[row["problem"], row["decoder"]], ["", ""]
        low, high = binomial_interval(sample["errors"], sample["shots"])
        if sample is not above:
            sampled = f"{rate(sample['errors'] / sample['shots'])} ({rate(low)} to {rate(high)})"
            cells = [f"{sample['errors']:,} in {sample['shots']:,}", sampled]
        estimate = f"{rate(row['rate'])} ({rate(row['low'])} to {rate(row['high'])})"
        estimate = f"at most {rate(row['high'])}" if row["is_upper_bound"] else estimate
        overlap = "yes" if row["low"] <= high and low <= row["high"] else "**no**"
        rows.append([f"{row['problem']}, {label(row['decoder'])}", *cells, row["decodes"], estimate, overlap])
        above = sample
    return markdown(["Problem", "Sampled errors", "Sampled rate", "Decodes", "Estimate", "They overlap"], rows)
