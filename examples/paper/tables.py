"""Writes the tables of docs/paper.md from the files in results/."""

import argparse
import csv
import math
import pathlib
import re
from itertools import pairwise

import sinter
from _scaling import QUANTITIES, best_rounds, from_size, papers_fit, reference_exponent
from _sweep import AMBP_NAME, select, values_of
from saturation import MULTIPLES
from shortcuts import VARIANTS
from single_shot import PAPER

from stim_gdsbp.experiments.plots import binomial_interval

RESULTS = pathlib.Path(__file__).resolve().parent / "results"
PAGE = RESULTS.parents[2] / "docs" / "paper.md"


def read(name):
    return sinter.read_stats_from_csv_files(RESULTS / f"{name}.csv")


def read_shortcuts(part):
    with (RESULTS / f"shortcuts_{part}.csv").open(newline="") as file:
        return {(row["workload"], row["variant"]): row for row in csv.DictReader(file)}


def one(stats, **wanted):
    (row,) = select(stats, **wanted)
    return row


def percent(p):
    return f"{100 * p:g}%"


def lifetime(row):
    rounds = row.shots / row.errors
    return f"{rounds:.1f}" if rounds < 20 else f"{rounds:,.0f}"


def rate_ratio(row, other):
    """The rate of one row over another's, and the 95% interval from how their errors divide between them."""
    shares = row.errors / (row.errors + other.errors), *binomial_interval(row.errors, row.errors + other.errors)
    return [float(share / (1 - share)) * other.shots / row.shots for share in shares]


def with_interval(value, low, high, digits=2):
    return f"{value:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def lifetimes(rows):
    """A dagger marks a point whose r is not L - 1."""
    sizes = values_of(rows, "d")
    yield "p", f"L = {sizes[0]}", *sizes[1:]
    for p in values_of(rows, "p"):
        found = {size: one(rows, d=size, p=p) for size in sizes}
        yield percent(p), *(lifetime(row) + "†" * (row.json_metadata["r"] != size - 1) for size, row in found.items())


def toric_lifetimes():
    return lifetimes(best_rounds(read("toric_threshold")))


def ensemble_lifetimes():
    return lifetimes(read("ensemble_threshold"))


def toric_fits():
    best = best_rounds(read("toric_threshold"))
    yield "Smallest L", "Fit to 1 / lifetime", "Fit to its logarithm", "Fit to the lifetime"
    for smallest in 4, 6, 8, 10, 12:
        fits = [papers_fit(from_size(best, smallest), quantity) for quantity in QUANTITIES]
        yield smallest, *(f"{with_interval(100 * at, *100 * interval)}, nu {nu:.2f}" for at, interval, nu in fits)


def slopes():
    stats = read("slopes")
    yield "L", "t + 1", "Our slope between the two lowest rates"
    for size in values_of(stats, "d"):
        low, high = values_of(select(stats, d=size), "p")[:2]
        ratios = rate_ratio(one(stats, d=size, p=high), one(stats, d=size, p=low))
        slope = with_interval(*(math.log(ratio, high / low) for ratio in ratios), digits=1)
        yield size, reference_exponent(size), slope


def saturation():
    stats = read("saturation")
    yield "L", "p", "From L/2 to L", "L to 2L", "2L to 4L", "4L to 8L"
    for size in values_of(stats, "d"):
        for p in values_of(select(stats, d=size), "p"):
            rows = [one(stats, d=size, p=p, r=int(k * size)) for k in MULTIPLES]
            yield size, percent(p), *(with_interval(*rate_ratio(fewer, more)) for fewer, more in pairwise(rows))


def last_round():
    stats = read("last_round")
    lengths = values_of(stats, "r")
    pairs = ([one(stats, r=rounds, is_noisy=is_noisy) for is_noisy in (True, False)] for rounds in lengths)
    yield "Noisy rounds", *lengths
    yield "Factor", *(with_interval(*rate_ratio(*pair)) for pair in pairs)


def fixed_initialisation():
    stats = read("fixed_initialisation")
    yield "p", "Lifetime, true priors", "Fixed priors", "Ratio"
    for p in values_of(stats, "p"):
        true, fixed = (one(stats, decoder=name, p=p) for name in (AMBP_NAME, f"{AMBP_NAME}-fixed-0.001"))
        yield percent(p), lifetime(true), lifetime(fixed), with_interval(*rate_ratio(true, fixed))


def single_shot():
    stats = read("single_shot")
    yield "q / p", "p", "GDS-AMBP's rate, in units of 1e-5", "GDS-BP's rate over GDS-AMBP's"
    for ratio, p in PAPER.items():
        ambp, bp = (one(stats, decoder=f"gds-{name}-parallel", ratio=ratio, p=p) for name in ("ambp", "bp"))
        rates = ambp.errors / ambp.shots, *binomial_interval(ambp.errors, ambp.shots)
        yield ratio, percent(p), with_interval(*(1e5 * rate for rate in rates)), with_interval(*rate_ratio(bp, ambp), 1)


def shortcuts():
    counts, times = read_shortcuts("errors"), read_shortcuts("times")
    workloads = list(dict.fromkeys(workload for workload, _ in counts))
    baseline, *shortened = VARIANTS

    def totals(variant, among, *columns):
        return [sum(int(counts[workload, variant][column]) for workload in among) for column in columns]

    def accuracy(among):
        yield "{:,} / {:,}".format(*totals(baseline, among, "errors", "shots"))
        yield from ("{}, {}".format(*totals(variant, among, "lost", "gained")) for variant in shortened)

    def extra_errors(variant):
        (errors,), (lost, gained) = totals(baseline, workloads, "errors"), totals(variant, workloads, "lost", "gained")
        margin = 1.96 * math.sqrt(lost + gained)
        return with_interval(*(100 * (lost - gained + shift) / errors for shift in (0, -margin, margin)), digits=1)

    def milliseconds(workload, variant):
        return 1000 * float(times[workload, variant]["seconds"]) / int(times[workload, variant]["shots"])

    header = "Algorithm 3's errors / shots", "`gds-ambp`: lost, gained", "`leave_traps`: lost, gained"
    yield "Workload", *header, "Algorithm 3's ms a shot", "Speed-up: `gds-ambp`, `leave_traps`"
    for workload in workloads:
        slow, *fast = (milliseconds(workload, variant) for variant in VARIANTS)
        yield workload, *accuracy([workload]), f"{slow:.2g}", ", ".join(f"{slow / time:.1f}" for time in fast)
    yield "All", *accuracy(workloads), "", ""
    yield "Extra errors, in percent", "", *map(extra_errors, shortened), "", ""


TABLES = {
    table.__name__: table
    for table in (
        toric_lifetimes,
        toric_fits,
        ensemble_lifetimes,
        slopes,
        fixed_initialisation,
        saturation,
        last_round,
        single_shot,
        shortcuts,
    )
}


def markdown(rows):
    header, *body = (f"| {' | '.join(map(str, row))} |" for row in rows)
    return "\n".join([header, "|---" * (header.count("|") - 1) + "|", *body])


def with_tables(page):
    """The page, with each block between `<!-- table: NAME -->` and `<!-- end -->` written afresh."""
    block = re.compile(r"(?ms)^(<!-- table: (\w+) -->)$.*?^(<!-- end -->)$")
    names = [match[2] for match in block.finditer(page)]
    if sorted(names) != sorted(TABLES):
        raise SystemExit(f"The page must have one block for each of {sorted(TABLES)}, but has {sorted(names)}.")
    return block.sub(lambda match: "\n".join([match[1], markdown(TABLES[match[2]]()), match[3]]), page)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--page", type=pathlib.Path, default=PAGE, help="the page to rewrite in place")
    path = parser.parse_args().page
    path.write_text(with_tables(path.read_text(encoding="utf-8")), encoding="utf-8")
