"""The manual's blocks on loss, distances and budgets. Each public function is named as its block is."""

import distance as distances
import loss as losses
from figures import duration, label, markdown, read

from stim_gdsbp.experiments.plots import binomial_interval


def loss():
    found, rows = read("loss"), []
    ours = {(row["problem"], row["against"]): row for row in found if row["decoder"] == losses.OURS}
    for other in (row for row in found if row["decoder"] != losses.OURS):
        own = ours[other["problem"], other["against"]]
        theirs, mine = (f"{row['errors']:,}; {duration(row['seconds'] / row['shots'])}" for row in (other, own))
        rows.append([own["problem"], own["against"], own["shots"], theirs, mine, round(own["stated"])])
    table = markdown(["Problem", "Against", "Shots", "Their errors; time", "Ours", "Our rating predicts"], rows, 2)
    for peer in [row for row in found if row["decoder"] == losses.PEER][:1]:
        mine, theirs = (
            duration(row["sampling"] / row["shots"]) for row in (ours[peer["problem"], losses.AVERAGED], peer)
        )
        table += f"\n\nOn the first problem, sampling takes us {mine} a shot, and qec-loss {theirs}."
    return table


def losses_survived():
    found, parts = [row for row in read("loss_limits") if "losses" in row], []
    for size in sorted({row["distance"] for row in found}):
        own = [row for row in found if row["distance"] == size]
        safe = [row for row in own if row["losses"] < size]
        fewest = next((row["losses"] for row in own if row["errors"]), "")
        errors, shots = (sum(row[key] for row in safe) for key in ("errors", "shots"))
        parts.append(f"| {size} | {errors:,} in {shots:,} | {fewest} |")
    head = (
        "At best, a code of distance d survives d - 1 losses. Here they are the only noise, along one logical "
        "operator, in one round.\n\n| d | Failures with fewer than d losses | Fewest that failed |\n|--:|--:|--:|"
    )
    return "\n".join([head, *parts])


def distance():
    found, rows = read("distance"), []
    for problem, (_, published) in distances.PLAN.items():
        best = {row["decoder"]: row for row in found if row["problem"] == problem}  # the last is the lightest
        if ours := best.get(distances.OURS):
            cells = [
                f"{row['upper']}; {duration(row['after'])}"
                if (row := best.get(name))
                else "none" * (problem in distances.RACED)
                for name in (distances.OURS, distances.STIM, *distances.PEERS)
            ]
            rows.append([problem, published, ours["lower"], cells[0], duration(ours["seconds"]), *cells[1:]])
    return markdown(
        ["Circuit", "Published", "`lower`", "`upper`; found after", "Whole run", "Stim", *distances.PEERS], rows
    )


def _of(method):
    return [row for row in read("budget") if row["method"] == method]


def _with_margin(row):
    return f"{row['value']:.2f} ± {(row['high'] - row['low']) / 2:.2f}"


def budget():
    once, again = _of("budget"), {row["name"]: row for row in _of("differences")}
    if not once:
        return ""
    rows = [[f"`{row['name']}`", _with_margin(row), _with_margin(again[row["name"]])] for row in once]
    shots = ["Shots", once[0]["shots"], sum(row["shots"] for row in again.values())]
    return markdown(["Noise", "One run", "Finite differences"], [*rows, shots])


def budget_coverage():
    rows = [
        [
            f"{label(method)}, at a rate of {own[0]['rate']:.0e}",
            *(f"{row['held']:,} of {row['intervals']:,}" for row in own),
        ]
        for method in ("sampled", "followed down")
        if (own := _of(method))
    ]
    head = "On that code, with PyMatching, so many intervals held the value from a far longer run:\n\n"
    return head + markdown(["Failures", "Kinds", "Operations"], rows)


def sycamore_budget():
    if not _of("device"):
        return ""
    rates = [own[0]["errors"] / own[0]["shots"] for own in map(_of, ("device", "simulated"))]
    margins = [
        float(binomial_interval(own[0]["errors"], own[0]["shots"])[1]) for own in map(_of, ("device", "simulated"))
    ]
    device, simulated = (f"{100 * rate:.1f} ± {100 * (high - rate):.1f}%" for rate, high in zip(rates, margins))
    largest = [
        f"{row['name'].partition('(')[2].strip(')') or row['name']} ({_with_margin(row)})"
        for row in _of("sycamore")[:3]
    ]
    return (
        f"Sycamore's run of distance 5 and five rounds fails in {device} of its shots, and its fitted circuit in "
        f"{simulated}. So a Pauli model leaves {1 - rates[1] / rates[0]:.0%} of the errors unexplained. "
        f"The largest sensitivities are those to {', '.join(largest[:2])} and {largest[2]}."
    )
