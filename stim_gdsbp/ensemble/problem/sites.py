"""A shot's *sites* are the checks that need attention, in groups that can be decoded one after another.

Most sites are defects. The others are *calm*: they did not fire, but the shot's own priors made a column there cheaper,
or their part needs an answer though nothing in it fired.
"""

from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.problem.costs import Prices
from stim_gdsbp.ensemble.problem.graph import Graph, new_indices, new_integers
from stim_gdsbp.kernels.index_set import IndexSet, include, new_index_set
from stim_gdsbp.kernels.jit import inline, int64, step, uint64, view
from stim_gdsbp.kernels.vectors import lowest_bit


@dataclass
class Sites:
    words: np.ndarray  # a bit for each site
    syndrome: np.ndarray  # the same memory, as bytes
    calm: IndexSet
    checks: np.ndarray  # group by group
    stops: np.ndarray  # beside the first check of each group: where the group ends
    spare: np.ndarray
    labels: np.ndarray  # beside `spare`
    places: np.ndarray  # by label, and zero between uses
    count: int = 0
    first: int = 0  # of the present group


def new_sites(graph: Graph) -> Sites:
    count = graph.num_checks
    words = np.zeros((count + 63) // 64, np.int64)
    checks, stops, spare, labels = new_indices(4, count)
    places = new_integers(count + 1)
    return Sites(words, words.view(np.uint8), new_index_set(count), checks, stops, spare, labels, places)


@view
def present_group(sites: Sites) -> np.ndarray:
    return sites.checks[sites.first : sites.stops[sites.first]]


@view
def cheapened_checks(prices: Prices, sites: Sites) -> np.ndarray:
    """Among these are the present group's checks at which the shot's own priors have made a column lighter."""
    return sites.checks[sites.first : sites.stops[sites.first] if prices.num_changed else sites.first]


@inline
def _add_site(sites: Sites, check: int) -> None:
    if not (sites.words[check >> 6] >> (check & 63)) & 1:
        sites.words[check >> 6] |= 1 << (check & 63)
        include(sites.calm, check)


@inline
def add_cheapened(graph: Graph, prices: Prices, sites: Sites) -> None:
    for k in range(uint64(prices.columns.size)):
        column = prices.columns.members[k]
        if graph.weights[column] < prices.model_weights[column]:
            for check in graph.columns.checks_of[column]:
                _add_site(sites, check)


@step
def regroup(sites: Sites, count: int, label_of_check: np.ndarray) -> None:
    """Sorts so many sites, from the present one on, into a group for each label."""
    taken = sites.first
    for k in range(count):
        sites.spare[k] = sites.checks[sites.first + k]
        sites.labels[k] = label_of_check[sites.spare[k]]
        sites.places[sites.labels[k]] -= 1  # minus the group's size, until it is given its place
    for k in range(count):
        label = sites.labels[k]
        if sites.places[label] < 0:
            stop = sites.stops[taken] = taken - sites.places[label]
            sites.places[label], taken = taken, int64(stop)
        sites.checks[sites.places[label]] = sites.spare[k]
        sites.places[label] += 1
    for k in range(count):
        sites.places[sites.labels[k]] = 0


@inline
def list_sites(graph: Graph, sites: Sites) -> None:
    """Makes a group of the sites in `words` for each part."""
    count = 0
    for word in range(len(sites.words)):
        bits = sites.words[word]
        while bits:
            sites.checks[uint64(count)] = 64 * word + lowest_bit(bits)
            count, bits = count + 1, bits & (bits - 1)
    sites.count, sites.first = count, 0
    if len(graph.parts.is_graph) > 1:
        regroup(sites, count, graph.parts.of_check)
    elif count:
        sites.stops[0] = count


@inline
def add_quiet_parts(graph: Graph, sites: Sites) -> None:
    """After `list_sites`, adds a group for each part that has observables and no site."""
    for k in range(sites.count):
        sites.places[graph.parts.of_check[sites.checks[k]]] = 1
    for part in range(len(graph.parts.firsts)):
        if graph.parts.has_observables[part] and not sites.places[part]:
            include(sites.calm, graph.parts.firsts[part])
            sites.checks[sites.count], sites.stops[sites.count] = graph.parts.firsts[part], sites.count + 1
            sites.count += 1
        sites.places[part] = 0
