"""Forces an estimate of another class, so that there is a runner-up even if all legs agree.

We queue the best estimate's columns, and then those that belief propagation finds likeliest. Of the logical operators
that elimination meets among them, we multiply the estimate by the one that costs least.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.bp.legs import Legs
from stim_gdsbp.ensemble.bp.region import Region
from stim_gdsbp.ensemble.estimates.pairing import flip_columns
from stim_gdsbp.ensemble.estimates.pool import members_of
from stim_gdsbp.ensemble.estimates.ranking import Ranking, enter_draft, enter_mechanisms
from stim_gdsbp.ensemble.problem.graph import IMPOSSIBLE_COST, NONE, WEIGHT_UNIT, Graph, new_indices
from stim_gdsbp.ensemble.solvers.cycles import (
    Cycles,
    cheapest_cycle,
    flip_cycle,
    flip_items,
    forget_cycles,
    new_cycles,
    span,
    span_items,
)
from stim_gdsbp.ensemble.solvers.draft import Draft, flip, is_on, listed, wipe
from stim_gdsbp.kernels.engine import grouped
from stim_gdsbp.kernels.jit import inline, int64, step, uint64
from stim_gdsbp.kernels.packed import Rows
from stim_gdsbp.kernels.vectors import least_of, load

_RANKS = 256
_RANK_SHIFT = 3  # ranks are this many bits coarser than doubts
_DROPPED = _RANKS


class ForcingSettings(NamedTuple):
    max_doubt: float = 10.0  # nats; columns with more are left out
    outside_doubt: float = 4.5  # nats; added to the weight of an edge outside the region, and more for wider columns
    max_checks: int = 512  # elimination takes time cubic in its checks
    few_checks: int = 256  # so one with more is not repeated
    max_cycles: int = 32  # on a graph, where it does not


@dataclass
class Forcing:
    settings: ForcingSettings
    cycles: Cycles
    is_usable: np.ndarray  # by column: it is watched, and closed
    surcharges: np.ndarray  # by column: what is added to its weight outside the region
    outsiders: Rows  # by first check: the columns that are likely enough to offer from outside the region
    offers: np.ndarray  # rows (column, rank)
    degrees: np.ndarray  # by check, and zero between uses: rows (its number of offers, the XOR of their places)
    rank_starts: np.ndarray
    queue: np.ndarray  # columns, the likeliest first
    num_offers: int = 0


def new_forcing(graph: Graph, settings: ForcingSettings) -> Forcing:
    checks_of, count = graph.columns.checks_of, graph.num_columns
    is_usable = graph.is_watched & ~graph.is_open[:count]
    surcharges = int(settings.outside_doubt * WEIGHT_UNIT) * np.maximum(np.diff(checks_of.starts), 2) // 2
    likely = np.flatnonzero(is_usable & (graph.weights + surcharges <= settings.max_doubt * WEIGHT_UNIT))
    return Forcing(
        settings=settings,
        cycles=new_cycles(graph, settings.max_checks),
        is_usable=is_usable,
        surcharges=surcharges.astype(np.int32),
        outsiders=grouped(checks_of.values[checks_of.starts[likely]], likely, graph.num_checks),
        offers=new_indices(count + 1, 2),
        degrees=np.zeros((graph.num_checks, 2), np.int32),
        rank_starts=new_indices(_RANKS + 2),
        queue=new_indices(len(graph.costs)),
    )


@inline
def _offer(forcing: Forcing, count: int, column: int, doubt: int, is_wanted: bool) -> int:
    """Writes the column down, and counts it or not, since a branch is a coin toss."""
    rank = min(max(_RANKS // 4 + (doubt >> _RANK_SHIFT), 1), _RANKS - 1)
    forcing.offers[uint64(count), 0], forcing.offers[uint64(count), 1] = column, rank
    return count + (is_wanted & forcing.is_usable[uint64(column)])


@inline
def _offer_draft(forcing: Forcing, draft: Draft) -> int:
    """Starts the offers with the draft's columns, which come before all others."""
    count = 0
    for column in listed(draft):
        forcing.offers[uint64(count), 0], forcing.offers[uint64(count), 1] = column, 0
        count += forcing.is_usable[column] & is_on(draft, column)
    return count


@step
def _offer_region(graph: Graph, forcing: Forcing, legs: Legs, draft: Draft) -> None:
    """Offers the draft's columns, and the likely ones that have all their checks in the region."""
    region, count, cap = legs.region, _offer_draft(forcing, draft), int(forcing.settings.max_doubt * WEIGHT_UNIT)
    for place in range(uint64(region.num_columns)):
        column, doubt = region.columns[place], least_of(load(legs.lanes.posteriors, place))
        count = _offer(forcing, count, column, doubt, (doubt <= cap) & (not is_on(draft, column)))
    for place in range(uint64(region.num_checks)):
        if not region.heat[region.checks[place]]:
            for column in forcing.outsiders[region.checks[place]]:
                doubt = graph.weights[column] + forcing.surcharges[column]
                is_wanted = (doubt <= cap) & (region.column_places[column] == 0) & (not is_on(draft, column))
                for check in graph.columns.checks_of[column]:
                    is_wanted &= region.check_places[check] != 0
                count = _offer(forcing, count, column, doubt, is_wanted)
    forcing.num_offers = count


@inline
def _count_in(graph: Graph, forcing: Forcing, place: int, change: int) -> int:
    """Adds an offer to its checks, or takes it off. Returns one of them that is then left with one offer, or NONE."""
    leaf = NONE
    for check in graph.columns.checks_of[forcing.offers[uint64(place), 0]]:
        forcing.degrees[check, 0] += change
        forcing.degrees[check, 1] ^= place
        leaf = int64(check) if forcing.degrees[check, 0] == 1 else leaf
    return leaf


@step
def _drop_leaves(graph: Graph, forcing: Forcing) -> None:
    """A column that is alone on a check is in no cycle. At low noise, dropping these in turn leaves few or none."""
    count, offers = forcing.num_offers, forcing.offers
    for place in range(count):
        _count_in(graph, forcing, place, 1)
    dropped = count
    while 16 * dropped > count:  # a last few are not worth a pass
        dropped = 0
        for place in range(count):
            if offers[place, 1] != _DROPPED:
                victim, is_leaf = place, False
                for check in graph.columns.checks_of[offers[place, 0]]:
                    is_leaf |= forcing.degrees[check, 0] == 1
                while is_leaf:
                    offers[victim, 1], dropped, leaf = _DROPPED, dropped + 1, _count_in(graph, forcing, victim, -1)
                    victim, is_leaf = int64(forcing.degrees[leaf, 1]), leaf != NONE
    for place in range(count):
        if offers[place, 1] != _DROPPED:
            _count_in(graph, forcing, place, -1)


@step
def _queue_offers(graph: Graph, forcing: Forcing, draft: Draft, changes: np.ndarray) -> int:
    """Sorts the offers into the queue, and returns its length."""
    starts = forcing.rank_starts
    for rank in range(_RANKS + 2):
        starts[rank] = 0
    for place in range(uint64(forcing.num_offers)):
        starts[forcing.offers[place, 1] + 1] += 1
    for rank in range(_RANKS):
        starts[rank + 1] += starts[rank]
    length = int64(starts[_DROPPED])
    for place in range(uint64(forcing.num_offers)):
        column, rank = forcing.offers[place, 0], forcing.offers[place, 1]
        forcing.queue[starts[rank]], changes[column] = column, graph.costs[column]
        starts[rank] += 1
    note_changes(graph, draft, changes)
    return length


@step
def note_changes(graph: Graph, draft: Draft, changes: np.ndarray) -> None:
    """Turns the costs of columns into about what flipping each would add to the draft's cost."""
    for column in listed(draft):
        if is_on(draft, column):
            links, partners = graph.links_of[column], graph.partners_of[column]
            for k in range(uint64(len(links))):
                changes[partners[k]] = min(changes[partners[k]], max(graph.costs[links[k]] - graph.costs[column], 0))
    for column in listed(draft):
        if is_on(draft, column):
            changes[column] = -changes[column]


@step
def enter_forced(graph: Graph, forcing: Forcing, legs: Legs, ranking: Ranking, draft: Draft, is_graph: bool) -> None:
    flip_columns(graph, ranking.pool, ranking.best, draft)
    _offer_region(graph, forcing, legs, draft)
    if not is_graph:
        _drop_leaves(graph, forcing)
    queue = forcing.queue[: _queue_offers(graph, forcing, draft, forcing.cycles.changes)]
    forget_cycles(forcing.cycles, is_graph)
    span(graph, forcing.cycles, queue, graph.classes, forcing.settings.max_cycles, draft)
    cycle = cheapest_cycle(forcing.cycles)
    if cycle != NONE:
        flip_cycle(graph, forcing.cycles, cycle, draft)
        enter_draft(graph, ranking, draft)
    wipe(draft)


@inline
def _queue_cheap(graph: Graph, forcing: Forcing, region: Region, cheap: int, saving: int) -> int:
    """Queues the region's cheap mechanisms, if any is a link with a dear column. Returns their number."""
    count, is_needed = 0, False
    for place in range(uint64(region.num_links)):
        link = forcing.queue[uint64(count)] = region.links[place, 2]
        if graph.costs[link] <= cheap:
            ends, count = graph.columns_of[link], count + 1
            is_needed |= max(graph.costs[ends[0]], graph.costs[ends[1]]) > graph.costs[link] + saving
    for place in range(uint64(region.num_columns * is_needed)):
        column = forcing.queue[uint64(count)] = region.columns[place]
        count += graph.costs[column] <= cheap
    return count * is_needed


@step
def enter_linked(
    graph: Graph, forcing: Forcing, region: Region, ranking: Ranking, draft: Draft, cheap: int, saving: int
) -> None:
    """Looks for a logical operator among whole mechanisms. Columns hide one whose cheap links cancel in a column."""
    cycles, queue = forcing.cycles, forcing.queue[: _queue_cheap(graph, forcing, region, cheap, saving)]
    if not len(queue):
        return
    for mechanism in queue:
        cost = IMPOSSIBLE_COST if graph.is_open[mechanism] else graph.costs[mechanism]
        cycles.changes[mechanism] = -cost if ranking.pool.has[ranking.best, mechanism] else cost
    forget_cycles(cycles, False)
    span_items(graph.mechanisms, cycles, queue, graph.classes)
    if cycles.count:
        for mechanism in members_of(ranking.pool, ranking.best):
            flip(draft, mechanism)
        flip_items(graph.mechanisms, cycles, cheapest_cycle(cycles), draft)
        enter_mechanisms(graph, ranking, draft)
        wipe(draft)
