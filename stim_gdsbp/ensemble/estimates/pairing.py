"""Explains a draft's columns by mechanisms: it pairs them into links, those that save most first."""

from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.estimates.pool import Pool, add, clear, members_of
from stim_gdsbp.ensemble.problem.graph import Graph, new_indices, new_integers
from stim_gdsbp.ensemble.solvers.draft import Draft, flip, is_on, listed
from stim_gdsbp.ensemble.solvers.heap import pop, push
from stim_gdsbp.kernels.jit import inline, int64, step


class Pairing(NamedTuple):
    """By column. Entries mean something only for columns that are on."""

    holders: np.ndarray  # the mechanism that turns it on
    partners: np.ndarray  # the other column of that mechanism, or itself
    heap: np.ndarray


def new_pairing(graph: Graph) -> Pairing:
    count = graph.num_columns
    return Pairing(new_indices(count), new_indices(count), new_integers(len(graph.costs) - count + 1))


@inline
def _saving(graph: Graph, mechanism: int, column: int, partner: int) -> int:
    return 0 if partner == column else int64(graph.costs[column]) + graph.costs[partner] - graph.costs[mechanism]


@inline
def _hold(pairing: Pairing, mechanism: int, column: int, partner: int) -> None:
    pairing.holders[column] = pairing.holders[partner] = mechanism
    pairing.partners[column], pairing.partners[partner] = partner, column


@inline
def _try_link(graph: Graph, draft: Draft, pairing: Pairing, link: int) -> None:
    """Links two free columns. If just one is free, links them if the other's partner can make up the loss."""
    one, other = int64(graph.columns_of[link, 0]), int64(graph.columns_of[link, 1])
    free, taken = (one, other) if pairing.partners[one] == one else (other, one)
    if pairing.partners[free] != free:
        return
    left = int64(pairing.partners[taken])
    if left != taken:
        best, best_partner, links, partners = left, left, graph.links_of[left], graph.partners_of[left]
        for k in range(len(links)):
            option, partner = int64(links[k]), int64(partners[k])
            is_free = is_on(draft, partner) and pairing.partners[partner] == partner and partner != free
            if is_free and _saving(graph, option, left, partner) > _saving(graph, best, left, best_partner):
                best, best_partner = option, partner
        gain = _saving(graph, link, free, taken) + _saving(graph, best, left, best_partner)
        if gain <= _saving(graph, pairing.holders[left], left, taken):
            return
        _hold(pairing, best, left, best_partner)
    _hold(pairing, link, free, taken)


@step
def adopt(graph: Graph, draft: Draft, pairing: Pairing, pool: Pool, row: int) -> None:
    size = 0
    for column in listed(draft):
        if is_on(draft, column):
            _hold(pairing, column, column, column)
            for end in range(graph.links_of.starts[column], graph.links_of.starts[column + 1]):
                partner = graph.partners_of.values[end]
                if partner < column:  # so that each link is offered once
                    break
                if is_on(draft, partner):
                    saving = _saving(graph, graph.links_of.values[end], column, partner)
                    if saving > 0:
                        size = push(pairing.heap, size, -saving, graph.links_of.values[end])
    while size:
        size, _, link = pop(pairing.heap, size)
        _try_link(graph, draft, pairing, link)
    clear(pool, row)
    for column in listed(draft):
        if is_on(draft, column) and column <= pairing.partners[column]:
            add(graph, pool, row, pairing.holders[column])


@step
def flip_columns(graph: Graph, pool: Pool, row: int, draft: Draft) -> None:
    """The reverse of `adopt`."""
    for mechanism in members_of(pool, row):
        flip(draft, graph.columns_of[mechanism, 0])
        if graph.columns_of[mechanism, 1] != graph.columns_of[mechanism, 0]:
            flip(draft, graph.columns_of[mechanism, 1])
