"""Finds a cheap logical operator that flips one observable, with work that stays near that observable.

Dijkstra's search starts from the observable's columns, and queues columns in the order in which it meets them. The
cycles of that queue are then shortest paths on a graph, and unions of them on a hypergraph.
"""

from stim_gdsbp.ensemble.gaps.state import Gaps
from stim_gdsbp.ensemble.problem.graph import IMPOSSIBLE_COST, NONE, Graph
from stim_gdsbp.ensemble.search.runner_up import note_changes
from stim_gdsbp.ensemble.solvers.cycles import cheapest_cycle, forget_cycles, span
from stim_gdsbp.ensemble.solvers.draft import Draft, is_on, listed
from stim_gdsbp.ensemble.solvers.elimination import clear_frontier, offer_items, take_nearest
from stim_gdsbp.kernels.index_set import empty, include
from stim_gdsbp.kernels.jit import inline, int64, step, uint64

_DISTANCE_SHIFT = 7  # distances are this many bits coarser than costs
_FIRST_CHECKS = 64
_MOST_CYCLES = 16


@step
def set_lengths(graph: Graph, gaps: Gaps, draft: Draft, part: int) -> None:
    """A path that takes out one of the draft's columns saves its cost, so that is shared out among the neighbours."""
    changes, lengths = gaps.cycles.changes, gaps.lengths
    for column in gaps.columns[part]:
        changes[column] = graph.costs[column]
    note_changes(graph, draft, changes)
    for column in gaps.columns[part]:
        lengths[column] = max(changes[column], 0)
    for column in listed(draft):
        if is_on(draft, column):
            share = -changes[column] // max(len(graph.columns.checks_of[column]), 2)
            for check in graph.columns.checks_of[column]:
                for other in graph.columns.items_at[check]:
                    if lengths[other] < IMPOSSIBLE_COST:
                        lengths[other] = max(lengths[other] - share, 0)


@inline
def _queue_more(graph: Graph, gaps: Gaps, most_checks: int) -> int:
    frontier, reached, count = gaps.frontier, gaps.reached, 0
    while frontier.taken < frontier.offered and reached.size < most_checks:
        column = gaps.queue[uint64(count)] = take_nearest(frontier)
        count += 1
        for check in graph.columns.checks_of[column]:
            if not reached.has[check]:
                include(reached, check)
                offer_items(graph.columns.items_at[check], gaps.lengths, frontier)
    return count


@step
def find_operator(graph: Graph, gaps: Gaps, draft: Draft, part: int, place: int) -> int:
    """Returns one of `gaps.cycles`, or NONE. It leaves the checks that it has `reached`."""
    frontier, own = gaps.frontier, gaps.flipping[gaps.observables.starts[part] + place]
    frontier.most_doubt, frontier.doubt_shift = IMPOSSIBLE_COST - 1, _DISTANCE_SHIFT
    for column in own:
        gaps.is_flipping[column] = 1
    offer_items(own, gaps.lengths, frontier)
    is_graph = gaps.has_only_edges[part]
    most = len(gaps.reached.has) + 1 if is_graph else gaps.settings.max_checks
    checks, cycle = _FIRST_CHECKS, NONE
    empty(gaps.reached)
    forget_cycles(gaps.cycles, is_graph)
    while cycle == NONE and frontier.taken < frontier.offered and gaps.reached.size < most:
        count = _queue_more(graph, gaps, min(checks, most))
        span(graph, gaps.cycles, gaps.queue[:count], gaps.is_flipping, _MOST_CYCLES, draft)
        cycle, checks = int64(cheapest_cycle(gaps.cycles)), checks + checks // 4
    for column in own:
        gaps.is_flipping[column] = 0
    clear_frontier(frontier)
    return cycle
