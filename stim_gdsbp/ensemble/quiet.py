"""How likely each part is to hide a logical error that flips no check. No shot can be surer of the part than that."""

import math

import numpy as np

from stim_gdsbp.ensemble.draft import is_on, wipe
from stim_gdsbp.ensemble.forcing import flip_cheapest_logical
from stim_gdsbp.ensemble.gap import Paths
from stim_gdsbp.ensemble.graph import COST_UNIT, WEIGHT_UNIT, Graph, Parts
from stim_gdsbp.ensemble.heap import pop, push
from stim_gdsbp.ensemble.settings import Settings
from stim_gdsbp.ensemble.state import Search
from stim_gdsbp.kernels.jit import inline, int64, step

_LARGEST_EXPONENT = 700.0


@inline
def _cheap_logical_odds(
    graph: Graph, costs: np.ndarray, settings: Settings, search: Search, count: int, is_graph: bool
) -> float:
    """Of a logical operator among the first columns of forcing's queue, or 0."""
    draft, cost = search.draft, 0
    flip_cheapest_logical(graph, settings, search.forcing, search.completion.elimination, count, costs, draft, is_graph)
    for column in draft.columns[: draft.size[0]]:
        cost += costs[column] * is_on(draft, column)
    odds = math.exp(-cost / COST_UNIT) if draft.size[0] else 0.0
    wipe(draft)
    return odds


@step
def find_quiet_risks(
    graph: Graph,
    parts: Parts,
    costs: np.ndarray,
    settings: Settings,
    search: Search,
    paths: Paths,
    has_cheap_logical: np.ndarray,
    risks: np.ndarray,
) -> None:
    """A *risk* is -ln(P(the prediction is right)), which adds up over parts. The last entry is that sum.

    A part with no gap has its risk from its likely columns, such as erased ones, and from its twins.
    """
    cheap, size, count, has_all_gaps = int(settings.reach * WEIGHT_UNIT), 0, 0, True
    for part in range(len(parts.has_gap)):
        gap = min(paths.gaps[part] / WEIGHT_UNIT, _LARGEST_EXPONENT)
        risks[part], has_cheap_logical[part] = math.exp(-gap) if parts.has_gap[part] else 0.0, False
        has_all_gaps &= parts.has_gap[part] or not parts.has_observables[part]
    for column in range(0 if has_all_gaps else len(search.weights)):
        if search.weights[column] <= cheap and graph.column_is_watched[column] and not graph.is_open[column]:
            part = int64(parts.of_check[graph.column_checks[graph.column_starts[column]]])
            if parts.has_observables[part] and not parts.has_gap[part]:
                size = push(paths.heap, size, part * (cheap + 1) + search.weights[column], column)
    while size:
        size, key, search.forcing.queue[count] = pop(paths.heap, size)
        part, count = key // (cheap + 1), count + 1
        if not size or (paths.heap[0] >> 32) // (cheap + 1) != part:
            risks[part] = _cheap_logical_odds(graph, costs, settings, search, count, parts.is_graph[part])
            has_cheap_logical[part], count = risks[part] > 0, 0
    for k in range(len(parts.twins)):
        part, cost = int64(parts.twins[k, 0]), int64(costs[parts.twins[k, 1]]) + costs[parts.twins[k, 2]]
        odds = 0.0 if parts.has_gap[part] else math.exp(-cost / COST_UNIT)
        risks[part] = max(risks[part], odds) if has_cheap_logical[part] else risks[part] + odds
    risks[-1] = 0
    for part in range(len(parts.has_gap)):
        risks[part] = math.log1p(risks[part])
        risks[-1] += risks[part]
