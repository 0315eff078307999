"""The *region*: the columns near a shot's defects, renumbered so that belief propagation sweeps only those.

A check is *hot* if it is a defect, or if a good estimate flips it. The region has the columns of the hot checks, and
the links between those. It only grows, and its checks, columns and links keep their numbers, so messages carry over.
"""

from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.graph import WEIGHT_SHIFT, Graph
from stim_gdsbp.kernels.jit import inline, int64, step, uint64

CHECKS, COLUMNS, EDGES, LINKS, HOT, _TAKEN, _WAITING = range(7)  # the entries of Region.sizes
NUM_SIZES = 7
DEGREE_BINS = 32


class Region(NamedTuple):
    sizes: np.ndarray
    hot: np.ndarray  # checks of the graph
    waiting: np.ndarray  # a ring of those that have become hotter, of which _TAKEN have been taken out
    is_waiting: np.ndarray  # by check of the graph, as are the next two
    heat: np.ndarray  # 0 if cold, else 1 + the weight that heat may yet spread over
    check_places: np.ndarray  # 1 + its number here, or 0
    column_places: np.ndarray  # the same for columns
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


@inline
def warm(region: Region, check: int, reach: int) -> None:
    """Makes a check hot, and with it those within `reach` of it once the region is extended."""
    if not region.heat[check]:
        region.hot[region.sizes[HOT]] = check
        region.sizes[HOT] += 1
    if reach >= region.heat[check]:
        region.heat[check] = reach + 1
        if not region.is_waiting[check]:
            region.waiting[(region.sizes[_TAKEN] + region.sizes[_WAITING]) % len(region.waiting)] = check
            region.sizes[_WAITING] += 1
            region.is_waiting[check] = True


@inline
def _add_column(graph: Graph, costs: np.ndarray, region: Region, column: int) -> None:
    """Each check and link is written after the last whether or not it is to be kept, since a branch is a coin toss."""
    sizes = region.sizes
    place, edges, checks, links = sizes[COLUMNS], sizes[EDGES], sizes[CHECKS], sizes[LINKS]
    region.columns[uint64(place)], region.costs[uint64(place)] = column, costs[uint64(column)] >> WEIGHT_SHIFT
    region.column_places[uint64(column)] = place + 1
    for k in range(graph.column_starts[column], graph.column_starts[column + 1]):
        check = graph.column_checks[k]
        number = int64(region.check_places[check])
        region.checks[uint64(checks)] = check
        checks += number == 0
        number += checks * (number == 0)
        region.check_places[check], region.edge_checks[uint64(edges)] = number, number - 1
        region.edge_columns[uint64(edges)] = place
        edges += 1
    for end in range(graph.link_starts[column], graph.link_starts[column + 1]):
        partner = int64(region.column_places[graph.link_partners[end]])
        region.links[uint64(links), 0], region.links[uint64(links), 1] = partner - 1, place
        region.links[uint64(links), 2] = graph.link_mechanisms[end]
        links += partner != 0
    region.column_starts[uint64(place + 1)] = edges
    sizes[COLUMNS], sizes[EDGES], sizes[CHECKS], sizes[LINKS] = place + 1, edges, checks, links


@inline
def _accumulate(starts: np.ndarray, count: int) -> None:
    """Turns counts into the end of each group. Filling the groups from the back then leaves their starts."""
    for k in range(count):
        starts[k + 1] += starts[k]


@inline
def _bin(starts: np.ndarray, item: int) -> int:
    return uint64(min(int64(starts[uint64(item + 1)] - starts[uint64(item)]), DEGREE_BINS - 1))


@step
def _sort_by_degree(starts: np.ndarray, count: int, bins: np.ndarray, order: np.ndarray) -> None:
    for k in range(DEGREE_BINS):
        bins[k] = 0
    for item in range(count):
        bins[_bin(starts, item)] += 1
    _accumulate(bins, DEGREE_BINS - 1)
    for item in range(count):
        own = _bin(starts, item)
        place = bins[own] = uint64(bins[own] - 1)
        order[place] = item


@step
def _index(costs: np.ndarray, region: Region) -> None:
    checks, columns = region.sizes[CHECKS], region.sizes[COLUMNS]
    for check in range(checks + 1):
        region.check_starts[check] = 0
    for edge in range(region.sizes[EDGES]):
        region.check_starts[region.edge_checks[edge]] += 1
    _accumulate(region.check_starts, checks)
    for edge in range(region.sizes[EDGES]):
        check = region.edge_checks[edge]
        place = region.check_starts[check] = uint64(region.check_starts[check] - 1)
        region.check_columns[place] = region.edge_columns[edge]
    for column in range(columns + 1):
        region.link_starts[column] = 0
    for link in range(region.sizes[LINKS]):
        region.link_starts[region.links[link, 0]] += 1
        region.link_starts[region.links[link, 1]] += 1
    _accumulate(region.link_starts, columns)
    for link in range(region.sizes[LINKS]):
        for side in range(2):
            end = region.links[link, side]
            place = region.link_starts[end] = uint64(region.link_starts[end] - 1)
            region.link_ids[place], region.link_costs[place] = link, costs[region.links[link, 2]] >> WEIGHT_SHIFT
    _sort_by_degree(region.check_starts, checks, region.bins, region.check_order)
    _sort_by_degree(region.link_starts, columns, region.bins, region.column_order)


@step
def extend(graph: Graph, costs: np.ndarray, weights: np.ndarray, max_cold_checks: int, region: Region) -> None:
    """Adds the columns of the checks that have become hot."""
    sizes, before = region.sizes, region.sizes[COLUMNS]
    while sizes[_WAITING]:
        check = region.waiting[sizes[_TAKEN] % len(region.waiting)]
        sizes[_TAKEN], sizes[_WAITING], region.is_waiting[check] = sizes[_TAKEN] + 1, sizes[_WAITING] - 1, False
        for edge in range(graph.check_starts[check], graph.check_starts[check + 1]):
            column = graph.check_columns[edge]
            left, cold = int64(region.heat[check]) - 1 - weights[column], 0
            if left < 0 and region.column_places[column]:
                continue
            first, stop = graph.column_starts[column], graph.column_starts[column + 1]
            if left >= 0:
                for k in range(first, stop):
                    warm(region, graph.column_checks[k], left)
            elif int64(stop - first) - 1 > max_cold_checks:  # this check is hot
                for k in range(first, stop):
                    cold += region.heat[graph.column_checks[k]] == 0
            if cold <= max_cold_checks and not region.column_places[column]:
                _add_column(graph, costs, region, column)
    if sizes[COLUMNS] > before:
        _index(costs, region)


@step
def empty(region: Region) -> None:
    for k in range(region.sizes[HOT]):
        region.heat[region.hot[k]], region.is_waiting[region.hot[k]] = 0, False
    for k in range(region.sizes[CHECKS]):
        region.check_places[region.checks[k]] = 0
    for k in range(region.sizes[COLUMNS]):
        region.column_places[region.columns[k]] = 0
    for k in range(NUM_SIZES):
        region.sizes[k] = 0
