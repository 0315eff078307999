"""CPU time for a shot. The decoders take turns on the same shots, and nothing else should be running."""

import functools

import gaps
import plan
import problems
import runners
from harness import Job

_BATCH, _LEAST_TURNS, _MOST_SHOTS = 1024, 3, 32_768
_SECONDS, _SECONDS_IF_SLOW, _SLOW = 1.5, 6, 0.005  # for each decoder, and the time of a shot that makes it slow
_FEW, _MORE = 4, 64  # shots that show how slow a decoder is


@functools.cache
def _load_kernels():
    """Some are loaded only when a hard shot needs them."""
    hard = "Bicycle 72, phenomenological 3%"
    for name in *runners.PRESETS, runners.GAPS:
        runners.batches(name, problems.model(hard, None))(problems.shots(hard, None, 0, 256)[0])


def race(data, problem, names, scale):
    """A decoder gets batches of 1,024 if it can afford three, and otherwise smaller ones."""
    _load_kernels()
    runs, sizes, budgets = {name: runners.batches(name, problems.model(problem, data)) for name in names}, {}, {}
    pilot = problems.shots(problem, data, 0, _BATCH)[0]  # which the race leaves out, lest a cache flatter a decoder
    for name, run in runs.items():
        each = run(pilot[:_FEW])[1] / _FEW
        if runners.is_ours(name) or each < _SLOW:
            each = run(pilot[-_MORE:])[1] / _MORE
        budgets[name], sizes[name] = scale * (_SECONDS if each < _SLOW else _SECONDS_IF_SLOW), _BATCH
        while sizes[name] > 1 and _LEAST_TURNS * sizes[name] * each > budgets[name] + 2 * scale:
            sizes[name] //= 2
    spent = {name: [] for name in names}

    def progress(name):
        turns = len(spent[name])
        return min(turns / _LEAST_TURNS, max(sum(spent[name]) / budgets[name], turns * sizes[name] / _MOST_SHOTS))

    while progress(name := min(names, key=progress)) < 1:
        start = _BATCH + len(spent[name]) * sizes[name]
        spent[name].append(runs[name](problems.shots(problem, data, start, start + sizes[name])[0])[1])
    return [
        {
            "problem": problem,
            "decoder": name,
            "shots": len(own) * sizes[name],
            "batch": sizes[name],
            "seconds": sum(own),
        }
        for name, own in spent.items()
    ]


def jobs(data, scale):
    timed = {problem: list(names) for problem, names in plan.TIMED.items()}
    for problem, name in gaps.PLAN:
        if name == runners.DEFAULT:
            timed.setdefault(problem, [name]).append(runners.GAPS)
    return [Job(race, (*own, min(scale, 1))) for own in timed.items() if problems.is_available(own[0], data)]


def rows(finished):
    return [row for _, found in finished for row in found]
