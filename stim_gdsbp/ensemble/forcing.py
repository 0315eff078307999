"""Looks for an estimate of another class, so that there is a runner-up even if all legs agree.

Gaussian elimination takes the region's columns, those of the best estimate first and then those that belief propagation
finds likeliest. Each column that depends on earlier ones closes a cycle, as in ordered statistics decoding
(arXiv:1904.02703). Of the cycles that flip an observable, we keep the one that costs least.
"""

from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.draft import Draft, flip, is_on
from stim_gdsbp.ensemble.elimination import Elimination, add_column, admit
from stim_gdsbp.ensemble.forest import Forest, flip_cheapest_cycle
from stim_gdsbp.ensemble.graph import NONE, WEIGHT_UNIT, Graph
from stim_gdsbp.ensemble.min_sum import Lanes
from stim_gdsbp.ensemble.region import CHECKS, COLUMNS, Region
from stim_gdsbp.ensemble.settings import Settings
from stim_gdsbp.kernels.jit import inline, int64, step, uint64
from stim_gdsbp.kernels.vectors import least_of, load, lowest_bit

RANKS = 256
_RANK_SHIFT = 3  # ranks are this many bits coarser than doubts


class Forcing(NamedTuple):
    queue: np.ndarray  # columns, the likeliest first
    offers: np.ndarray  # rows (column, rank)
    rank_starts: np.ndarray
    changes: np.ndarray  # by column: about what flipping it changes in the draft's cost
    degrees: np.ndarray  # by check, and zero between uses: rows (its number of offers, the XOR of their places)
    first_outsiders: np.ndarray  # by check: 1 + the first column of its list, or 0
    next_outsiders: np.ndarray  # the same by column
    forest: Forest


@inline
def _offer(forcing: Forcing, count: int, column: int, rank: int, is_wanted: bool) -> int:
    forcing.offers[uint64(count), 0], forcing.offers[uint64(count), 1] = column, rank
    return count + is_wanted


@inline
def _rank(doubt: int) -> int:
    return min(max(RANKS // 4 + (doubt >> _RANK_SHIFT), 1), RANKS - 1)


@inline
def _outside_doubt(graph: Graph, weights: np.ndarray, settings: Settings, column: int) -> int:
    degree = int64(graph.column_starts[uint64(column + 1)] - graph.column_starts[uint64(column)])
    return weights[uint64(column)] + (int(settings.forced_outside_doubt * WEIGHT_UNIT) * max(degree, 2) >> 1)


@step
def list_outsiders(graph: Graph, weights: np.ndarray, settings: Settings, forcing: Forcing) -> None:
    """For new weights. Lists the columns that are likely enough to offer from outside the region, by first check."""
    cap = int(settings.max_forced_doubt * WEIGHT_UNIT)
    for check in range(len(forcing.first_outsiders)):
        forcing.first_outsiders[check] = 0
    for column in range(len(weights) - 1, -1, -1):
        is_usable = graph.column_is_watched[uint64(column)] & (not graph.is_open[uint64(column)])
        if is_usable & (_outside_doubt(graph, weights, settings, column) <= cap):
            check = graph.column_checks[graph.column_starts[column]]
            forcing.next_outsiders[column], forcing.first_outsiders[check] = forcing.first_outsiders[check], column + 1


@step
def _list_offers(
    graph: Graph, weights: np.ndarray, settings: Settings, region: Region, lanes: Lanes, forcing: Forcing, draft: Draft
) -> int:
    """The draft's columns, and the likely ones that have all their checks in the region. All are watched and closed."""
    count, cap = 0, int(settings.max_forced_doubt * WEIGHT_UNIT)
    for column in draft.columns[: draft.size[0]]:
        is_usable = graph.column_is_watched[column] & (not graph.is_open[column])
        count = _offer(forcing, count, column, 0, is_usable & is_on(draft, column))
    for place in range(uint64(region.sizes[COLUMNS])):
        column, doubt = region.columns[place], least_of(load(lanes.posteriors, place))
        is_usable = graph.column_is_watched[column] & (not graph.is_open[column]) & (not is_on(draft, column))
        count = _offer(forcing, count, column, _rank(doubt), is_usable & (doubt <= cap))
    for check in region.checks[: region.sizes[CHECKS]]:
        column = int64(forcing.first_outsiders[check]) - 1
        while column != NONE and not region.heat[check]:
            is_usable = (region.column_places[column] == 0) & (not is_on(draft, column))
            for k in range(graph.column_starts[column], graph.column_starts[column + 1]):
                is_usable &= region.check_places[graph.column_checks[k]] != 0
            count = _offer(forcing, count, column, _rank(_outside_doubt(graph, weights, settings, column)), is_usable)
            column = int64(forcing.next_outsiders[column]) - 1
    return count


@inline
def _count_in(graph: Graph, forcing: Forcing, offer: int, change: int) -> int:
    """Adds an offer to its checks, or takes it off. Returns one of them that is then left with one offer, or NONE."""
    column, leaf = forcing.offers[uint64(offer), 0], NONE
    for k in range(graph.column_starts[column], graph.column_starts[column + 1]):
        check = graph.column_checks[k]
        forcing.degrees[check, 0] += change
        forcing.degrees[check, 1] ^= offer
        leaf = int64(check) if forcing.degrees[check, 0] == 1 else leaf
    return leaf


@step
def _drop_leaves(graph: Graph, forcing: Forcing, count: int) -> None:
    """A column that is alone on a check is in no cycle. At low noise, dropping these in turn leaves few or none."""
    for offer in range(count):
        _count_in(graph, forcing, offer, 1)
    dropped = 1
    while dropped:
        dropped = 0
        for offer in range(count):
            column, is_leaf = forcing.offers[offer, 0], False
            for k in range(
                graph.column_starts[column], graph.column_starts[column + 1] * (forcing.offers[offer, 1] < RANKS)
            ):
                is_leaf |= forcing.degrees[graph.column_checks[k], 0] == 1
            victim = offer
            while is_leaf:
                forcing.offers[victim, 1], dropped, leaf = RANKS, dropped + 1, _count_in(graph, forcing, victim, -1)
                victim, is_leaf = int64(forcing.degrees[leaf, 1]), leaf != NONE
        dropped *= 16 * dropped > count  # a last few are not worth a pass
    for offer in range(count):
        if forcing.offers[offer, 1] < RANKS:
            _count_in(graph, forcing, offer, -1)


@step
def queue_columns(
    graph: Graph,
    costs: np.ndarray,
    weights: np.ndarray,
    settings: Settings,
    region: Region,
    lanes: Lanes,
    forcing: Forcing,
    draft: Draft,
    is_graph: bool,
) -> int:
    """Fills the queue and the changes of its columns, and returns its length."""
    count, starts, changes = (
        _list_offers(graph, weights, settings, region, lanes, forcing, draft),
        forcing.rank_starts,
        forcing.changes,
    )
    if not is_graph:
        _drop_leaves(graph, forcing, count)
    for rank in range(RANKS + 2):
        starts[rank] = 0
    for offer in range(count):
        starts[forcing.offers[offer, 1] + 1] += 1
    for rank in range(RANKS):
        starts[rank + 1] += starts[rank]
    length = int64(starts[RANKS])
    for offer in range(count):
        column, rank = forcing.offers[offer, 0], forcing.offers[offer, 1]
        forcing.queue[starts[rank]], changes[column] = column, costs[column]
        starts[rank] += 1
    for column in draft.columns[: draft.size[0]]:
        for end in range(graph.link_starts[column], graph.link_starts[column + 1] * is_on(draft, column)):
            partner = graph.link_partners[end]
            changes[partner] = min(changes[partner], max(costs[graph.link_mechanisms[end]] - costs[column], 0))
    for column in draft.columns[: draft.size[0]]:
        changes[column] *= 1 - 2 * is_on(draft, column)
    return length


@step
def flip_cheapest_sum(
    graph: Graph, cluster: Elimination, columns: np.ndarray, changes: np.ndarray, most_checks: int, draft: Draft
) -> bool:
    sums, limit = cluster.sums, min(most_checks, cluster.images.shape[1])
    count, best, least = 0, NONE, 2**62
    for column in columns:
        fits = True
        for k in range(graph.column_starts[column], graph.column_starts[column + 1]):
            if not cluster.slots[graph.column_checks[k]] and count < limit:
                admit(cluster, draft, graph.column_checks[k], count)
                count += 1
            fits &= cluster.slots[graph.column_checks[k]] != 0
        if not fits or add_column(graph, cluster, column, count):
            continue
        flips, change = graph.classes[column], int64(changes[column])
        for word in range((count + 63) >> 6):
            bits = sums[1, word]
            while bits:
                pivot, bits = cluster.pivots[uint64(64 * word + lowest_bit(bits))], bits & (bits - 1)
                flips, change = flips ^ graph.classes[pivot], change + changes[pivot]
        if flips and change < least:
            best, least = int64(column), change
    if best != NONE:
        flip(draft, best)
        add_column(graph, cluster, best, count)
        for slot in range(count):
            if (sums[1, slot >> 6] >> (slot & 63)) & 1:
                flip(draft, cluster.pivots[slot])
    for slot in range(count):
        cluster.slots[cluster.reached[slot]] = 0
    return best != NONE


@inline
def flip_cheapest_logical(
    graph: Graph,
    settings: Settings,
    forcing: Forcing,
    cluster: Elimination,
    length: int,
    changes: np.ndarray,
    draft: Draft,
    is_graph: bool,
) -> bool:
    """Multiplies the draft by a logical operator among the queue's first columns, and tells whether it found one."""
    columns = forcing.queue[:length]
    if is_graph:
        return flip_cheapest_cycle(graph, forcing.forest, columns, changes, settings.max_forced_cycles, draft)
    return flip_cheapest_sum(graph, cluster, columns, changes, settings.max_forced_checks, draft)
