"""Writes each mechanism as one *column*, or as a *link* between two, so that only columns touch the checks.

A qubit's X and Z are columns and its Y links them. Under circuit noise one X symptom is part of many Y mechanisms,
which disjoint triples cannot express but links can. The idea is GARI's (arXiv:2510.14060).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from stim_gdsbp.model.symptoms import Symptoms, rank_in_group, row_of_entry, scramble, stable_order
from stim_gdsbp.model.triples import Catalogue, is_disjoint_union

RARE_SHARE = 0.05  # of the errors that a sector expects
_LEAST_RATE = 1e-9  # so that numbers of columns decide where the model's priors are all 0


class Factoring(NamedTuple):
    """Mechanisms are numbered columns first, then links. Outcomes with equal symptoms are one mechanism.

    A *sector* is a set of checks that columns join, such as the X checks of a CSS code. An *edge* is a column with one
    or two checks, in one sector. A graphlike sector may have a few other columns, as from leakage or crosstalk.
    """

    columns: Symptoms
    links: np.ndarray  # rows of two columns
    mechanisms: csr_array  # the checks of each
    sectors: np.ndarray  # by check
    parts: np.ndarray  # by check: its component, as joined by mechanisms
    is_edge: np.ndarray  # by column
    is_graphlike: np.ndarray  # by check
    mechanism_of_outcome: np.ndarray  # -1 where no check sees the outcome


def components(detectors: csr_array) -> np.ndarray:
    """Labels the checks by the connected components that the rows make of them."""
    joins = csr_array((np.ones(detectors.nnz, bool), _stars(detectors).T), (detectors.shape[1],) * 2)
    return connected_components(joins, directed=False)[1].astype(np.int64)


def has_way_out(factoring: Factoring) -> np.ndarray:
    """By check: whether edges lead from it to a boundary, so that some error flips this check and no other."""
    columns = factoring.columns
    reached = components(columns.detectors[factoring.is_edge])
    return np.isin(reached, reached[columns.first_detectors[columns.weights == 1]])


def _stars(detectors: csr_array) -> np.ndarray:
    """Pairs each entry's check with the first of its row."""
    return np.column_stack([detectors.indices[detectors.indptr[row_of_entry(detectors)]], detectors.indices])


def factor(outcomes: Catalogue, num_quaternary: int, rates: np.ndarray) -> Factoring:
    """`rates` has each outcome's probability."""
    distinct, distinct_of_outcome, triples = outcomes
    nodes = distinct_of_outcome[: 3 * num_quaternary].reshape(-1, 3)
    nodes = np.take_along_axis(nodes, np.argsort(distinct.weights[nodes], axis=1, kind="stable"), axis=1)
    unions = triples[is_disjoint_union(distinct, triples)]
    is_mixed = _sector_of_rows(distinct, _find_sectors(distinct, unions)) < 0
    links = _choose_links(distinct, unions, nodes[distinct.weights[nodes[:, 0]] > 0], is_mixed)

    is_column = distinct.weights > 0
    is_column[links[:, 2]] = False
    chosen = np.flatnonzero(is_column)
    order = np.append(chosen, links[:, 2])
    number = np.full(len(distinct), -1, np.int64)
    number[order] = np.arange(len(order))
    columns, mechanisms = distinct[chosen], distinct.detectors[order]

    rates = np.bincount(distinct_of_outcome, rates, len(distinct))[chosen] + _LEAST_RATE
    are_bridges_rare = _are_rare(columns, is_mixed[chosen], rates, components(columns.detectors))
    is_bridge = is_mixed[chosen] & are_bridges_rare[columns.first_detectors]
    sectors, is_edge = components(columns.detectors[~is_bridge]), (columns.weights <= 2) & ~is_bridge
    return Factoring(
        columns=columns,
        links=number[links[:, :2]],
        mechanisms=mechanisms,
        sectors=sectors,
        parts=components(mechanisms),
        is_edge=is_edge,
        is_graphlike=_are_rare(columns, ~is_edge, rates, sectors),
        mechanism_of_outcome=number[distinct_of_outcome],
    )


def _are_rare(columns: Symptoms, is_chosen: np.ndarray, rates: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """By check: whether the chosen columns cause few of the flips of the checks with its label."""
    rows, owners = row_of_entry(columns.detectors), labels[columns.detectors.indices]
    chosen, total = (np.bincount(owners, own[rows], len(labels)) for own in (rates * is_chosen, rates))
    return (chosen <= RARE_SHARE * total)[labels]


def _find_sectors(symptoms: Symptoms, unions: np.ndarray) -> np.ndarray:
    """A first guess at the sectors, from which errors are the unions of which."""
    is_union = np.bincount(unions[:, 2], minlength=len(symptoms)) > 0
    is_half = np.bincount(unions[:, :2].ravel(), minlength=len(symptoms)) > 0
    if not len(unions):
        return components(symptoms.detectors)
    # Half of a union stays within a sector, unless it is a union itself.
    sector = components(symptoms.detectors[is_half & ~is_union])
    # That leaves fragments. Another error joins two of them unless they are *opposed*: a hyperedge is the union of a
    # part in the one and a part that reaches the other.
    edges = _stars(symptoms.detectors[np.where(is_union, symptoms.weights == 2, ~is_half)])
    edges, count = np.vstack([edges, edges[:, ::-1]]), len(sector)
    halves = unions[symptoms.weights[unions[:, 2]] > 2, :2]
    halves = np.vstack([halves, halves[:, ::-1]])
    while len(edges := edges[sector[edges[:, 0]] != sector[edges[:, 1]]]):
        own = _sector_of_rows(symptoms, sector)
        inside, other = halves[(own[halves[:, 0]] >= 0) & (symptoms.weights[halves[:, 0]] > 1)].T
        reached = symptoms.detectors[other]
        pairs = np.repeat(own[inside], np.diff(reached.indptr)), sector[reached.indices]
        opposed = csr_array((np.ones(reached.nnz, bool), pairs), (count, count))
        edges = edges[~(opposed + opposed.T)[sector[edges[:, 0]], sector[edges[:, 1]]]]
        # Opposition is known best for large fragments, so in each round only those that are locally largest grow.
        order = np.lexsort((scramble(np.arange(count), 0), np.bincount(sector, minlength=count)))
        rank = np.argsort(order)
        largest = rank.copy()
        np.maximum.at(largest, sector[edges[:, 0]], rank[sector[edges[:, 1]]])
        target = order[largest]
        sector = np.where(target[target] == target, target, np.arange(count))[sector]
    return sector


def _sector_of_rows(symptoms: Symptoms, sector: np.ndarray) -> np.ndarray:
    """The sector that holds all of a row's checks, or -1."""
    rows, own = row_of_entry(symptoms.detectors), np.append(sector, -1)[symptoms.first_detectors]
    own[rows[sector[symptoms.detectors.indices] != own[rows]]] = -1
    return own


def _choose_links(symptoms: Symptoms, unions: np.ndarray, nodes: np.ndarray, is_mixed: np.ndarray) -> np.ndarray:
    """Rows (a, b, link), in which no link is also an a or a b."""
    by_sector = unions[~is_mixed[unions[:, 0]] & ~is_mixed[unions[:, 1]] & is_mixed[unions[:, 2]]]
    # The first choice splits a hyperedge by sector, but any split is better than none. Edges come last, since at a
    # boundary some must stay columns for the hyperedges' sake.
    choices = by_sector, nodes[is_disjoint_union(symptoms, nodes)], unions, nodes
    hyperedges = [options[symptoms.weights[options[:, 2]] > 2] for options in choices]
    chosen = unions[:0]
    for options in *hyperedges, by_sector:
        is_link = np.bincount(chosen[:, 2], minlength=len(symptoms)) > 0
        is_part = np.bincount(chosen[:, :2].ravel(), minlength=len(symptoms)) > 0
        options = options[~(is_link[options[:, 0]] | is_link[options[:, 1]] | (is_link | is_part)[options[:, 2]])]
        is_offered = np.bincount(options[:, 2], minlength=len(symptoms)) > 0
        options = options[~(is_offered[options[:, 0]] | is_offered[options[:, 1]])]
        chosen = np.concatenate([chosen, options[rank_in_group(options[:, 2]) == 0]])
    return chosen[stable_order(chosen[:, 0])]
