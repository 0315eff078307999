"""The *region*: the columns near a shot's defects, renumbered so that belief propagation sweeps only those.

A check is *hot* if it is a defect, or if a good estimate flips it. The region has the columns of which at least a
third of the checks are hot, and the links between those. A *narrow* region asks for half, as do the sectors without
observables. It only grows, and its checks, columns and links keep their numbers, so messages carry over.
"""

from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.problem.graph import WEIGHT_SHIFT, Graph, new_indices
from stim_gdsbp.kernels.jit import inline, int64, step, uint64

_DEGREE_BINS = 32


@dataclass
class Region:
    hot: np.ndarray  # checks of the graph
    waiting: np.ndarray  # a ring of those that have become hotter
    is_waiting: np.ndarray  # by check of the graph, as are the next two
    heat: np.ndarray  # 0 if cold, else 1 + the weight that heat may yet spread over
    check_places: np.ndarray  # 1 + its number here, or 0
    column_places: np.ndarray  # the same for columns
    needed: np.ndarray  # by column: how many of its checks must be hot
    missing: np.ndarray  # that, less those that are
    candidates: np.ndarray  # columns that have enough, but are not yet in the region
    checks: np.ndarray  # from here on, all is by the region's numbers
    columns: np.ndarray
    costs: np.ndarray  # by column, in units of weight
    column_starts: np.ndarray
    edge_checks: np.ndarray
    edge_columns: np.ndarray
    check_starts: np.ndarray
    check_columns: np.ndarray  # the latest first
    links: np.ndarray  # rows (column, column, mechanism)
    link_starts: np.ndarray  # by column
    link_ids: np.ndarray
    link_costs: np.ndarray
    check_order: np.ndarray  # by their numbers of edges, so that the CPU can predict how long each loop is
    column_order: np.ndarray  # by their numbers of links
    bins: np.ndarray
    num_checks: int = 0
    num_columns: int = 0
    num_edges: int = 0
    num_links: int = 0
    num_hot: int = 0
    num_counted: int = 0  # of the hot checks
    num_candidates: int = 0
    has_hyperedges: bool = False
    num_queued: int = 0  # ever, in the ring
    num_taken: int = 0


def new_region(graph: Graph) -> Region:
    checks, columns = graph.num_checks, graph.num_columns
    edges, links = len(graph.columns.checks_of.values), len(graph.costs) - columns
    needed = -(-np.diff(graph.columns.checks_of.starts).astype(np.int32) // np.where(graph.is_watched, 3, 2))
    return Region(
        hot=new_indices(checks),
        waiting=new_indices(1 << checks.bit_length()),
        is_waiting=np.zeros(checks, bool),
        heat=np.zeros(checks, np.int32),
        check_places=new_indices(checks),
        column_places=new_indices(columns),
        needed=needed.astype(np.int32),
        missing=needed.astype(np.int32),
        candidates=new_indices(columns + 1),
        checks=new_indices(checks + 1),
        columns=new_indices(columns),
        costs=np.zeros(columns, np.int16),
        column_starts=new_indices(columns + 1),
        edge_checks=new_indices(edges),
        edge_columns=new_indices(edges),
        check_starts=new_indices(checks + 1),
        check_columns=new_indices(edges),
        links=new_indices(links + 1, 3),
        link_starts=new_indices(columns + 1),
        link_ids=new_indices(2 * links),
        link_costs=np.zeros(2 * links, np.int16),
        check_order=new_indices(checks),
        column_order=new_indices(columns),
        bins=new_indices(_DEGREE_BINS),
    )


@inline
def _enqueue(region: Region, check: int) -> None:
    if not region.is_waiting[check]:
        region.waiting[uint64(region.num_queued & (len(region.waiting) - 1))], region.is_waiting[check] = check, True
        region.num_queued += 1


@inline
def warm(region: Region, check: int, reach: int) -> None:
    """Makes a check hot, and with it those within `reach` of it once the region is extended."""
    here = uint64(check)
    if not region.heat[here]:
        region.hot[uint64(region.num_hot)] = check
        region.num_hot += 1
    if reach >= region.heat[here]:
        region.heat[here] = reach + 1
        _enqueue(region, here)


@inline
def _add_column(graph: Graph, region: Region, column: int) -> None:
    """Each check and link is written after the last whether or not it is to be kept, since a branch is a coin toss."""
    place, edges, checks, links = region.num_columns, region.num_edges, region.num_checks, region.num_links
    region.columns[uint64(place)], region.costs[uint64(place)] = column, graph.costs[uint64(column)] >> WEIGHT_SHIFT
    region.column_places[uint64(column)] = place + 1
    for check in graph.columns.checks_of[column]:
        number = int64(region.check_places[check])
        region.checks[uint64(checks)] = check
        checks += number == 0
        number += checks * (number == 0)
        region.check_places[check], region.edge_checks[uint64(edges)] = number, number - 1
        region.edge_columns[uint64(edges)] = place
        edges += 1
    for end in range(graph.links_of.starts[uint64(column)], graph.links_of.starts[uint64(column + 1)]):
        partner = int64(region.column_places[graph.partners_of.values[end]])
        region.links[uint64(links), 0], region.links[uint64(links), 1] = partner - 1, place
        region.links[uint64(links), 2] = graph.links_of.values[end]
        links += partner != 0
    region.column_starts[uint64(place + 1)] = edges
    region.has_hyperedges |= edges - region.num_edges > 2
    region.num_columns, region.num_edges, region.num_checks, region.num_links = place + 1, edges, checks, links


@inline
def _accumulate(starts: np.ndarray, count: int) -> None:
    """Turns counts into the end of each group. Filling the groups from the back then leaves their starts."""
    for k in range(count):
        starts[k + 1] += starts[k]


@inline
def _bin(starts: np.ndarray, item: int) -> int:
    return uint64(min(int64(starts[uint64(item + 1)] - starts[uint64(item)]), _DEGREE_BINS - 1))


@step
def _sort_by_degree(starts: np.ndarray, count: int, bins: np.ndarray, order: np.ndarray) -> None:
    for k in range(_DEGREE_BINS):
        bins[k] = 0
    for item in range(count):
        bins[_bin(starts, item)] += 1
    _accumulate(bins, _DEGREE_BINS - 1)
    for item in range(count):
        own = _bin(starts, item)
        place = bins[own] = uint64(bins[own] - 1)
        order[place] = item


@step
def _index(graph: Graph, region: Region) -> None:
    checks, columns = region.num_checks, region.num_columns
    for check in range(checks + 1):
        region.check_starts[check] = 0
    for edge in range(region.num_edges):
        region.check_starts[region.edge_checks[edge]] += 1
    _accumulate(region.check_starts, checks)
    for edge in range(region.num_edges):
        check = region.edge_checks[edge]
        place = region.check_starts[check] = uint64(region.check_starts[check] - 1)
        region.check_columns[place] = region.edge_columns[edge]
    for column in range(columns + 1):
        region.link_starts[column] = 0
    for link in range(region.num_links):
        region.link_starts[region.links[link, 0]] += 1
        region.link_starts[region.links[link, 1]] += 1
    _accumulate(region.link_starts, columns)
    for link in range(region.num_links):
        cost = graph.costs[region.links[link, 2]] >> WEIGHT_SHIFT
        for side in range(2):
            end = region.links[link, side]
            place = region.link_starts[end] = uint64(region.link_starts[end] - 1)
            region.link_ids[place], region.link_costs[place] = link, cost
    _sort_by_degree(region.check_starts, checks, region.bins, region.check_order)
    _sort_by_degree(region.link_starts, columns, region.bins, region.column_order)


@inline
def _spread_heat(graph: Graph, region: Region, check: int) -> None:
    for column in graph.columns.items_at[check]:
        left = int64(region.heat[check]) - 1 - graph.weights[column]
        if left >= 0:
            for other in graph.columns.checks_of[column]:
                warm(region, other, left)


@inline
def _count_hot(graph: Graph, region: Region) -> None:
    """Counts each newly hot check at its columns, and lists those that it brings up to what a wide region needs."""
    count = region.num_candidates
    for check in region.hot[region.num_counted : region.num_hot]:
        for column in graph.columns.items_at[check]:
            missing = region.missing[column] = region.missing[column] - 1
            region.candidates[uint64(count)] = column  # and it is counted or not, as a branch is a coin toss
            count += missing == 0
    region.num_counted, region.num_candidates = region.num_hot, count


@step
def extend(graph: Graph, region: Region, is_narrow: bool, lightest: int) -> None:
    """Adds the columns of the checks that have become hot. No column weighs less than `lightest`."""
    before, waiting = region.num_columns, 0
    while region.num_taken < region.num_queued:
        check = region.waiting[uint64(region.num_taken & (len(region.waiting) - 1))]
        region.num_taken, region.is_waiting[check] = region.num_taken + 1, False
        if region.heat[check] > lightest:
            _spread_heat(graph, region, check)
    _count_hot(graph, region)
    for column in region.candidates[: region.num_candidates]:
        hot = region.needed[column] - region.missing[column]
        if is_narrow and 2 * hot < len(graph.columns.checks_of[column]):
            region.candidates[uint64(waiting)], waiting = column, waiting + 1
        else:
            _add_column(graph, region, column)
    region.num_candidates = waiting
    if region.num_columns > before:
        _index(graph, region)


@step
def empty(graph: Graph, region: Region) -> None:
    for check in region.hot[: region.num_counted]:
        for column in graph.columns.items_at[check]:
            region.missing[column] = region.needed[column]
    for k in range(region.num_hot):
        region.heat[region.hot[k]], region.is_waiting[region.hot[k]] = 0, False
    for k in range(region.num_checks):
        region.check_places[region.checks[k]] = 0
    for k in range(region.num_columns):
        region.column_places[region.columns[k]] = 0
    region.num_checks = region.num_columns = region.num_edges = region.num_links = 0
    region.num_hot = region.num_queued = region.num_taken = region.num_counted = region.num_candidates = 0
    region.has_hyperedges = False
