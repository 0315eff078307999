"""Lays out the graphs in which the cluster gap is a shortest path between *sources* of different classes.

If every logical operator of a part runs from boundary to boundary, the boundary is the only source, and one *sheet*
serves all its observables. A logical operator that is a loop, as on a torus, must cross a cut that we make for
its observable. So there each observable gets a sheet of its own, with the checks along the cut as further sources.

A rare column that is no edge is taken apart into edges, which share its weight. That can only narrow the gap, and does
so only near that column.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from stim_gdsbp.ensemble.problem.factoring import Factoring, has_way_out
from stim_gdsbp.ensemble.problem.graph import NONE, Graph
from stim_gdsbp.ensemble.problem.layout import observables_by_part
from stim_gdsbp.kernels.engine import indices
from stim_gdsbp.model.symptoms import rank_in_group

_MOST_SHEETS = 16  # each costs time in every shot, and memory for the whole model


class Sheets(NamedTuple):
    """An *entry* is a column at one of its checks, numbered as in `Graph.neighbours`."""

    ends: np.ndarray  # by entry: the check at the other end, or the boundary; its own check if it leads nowhere
    halvings: np.ndarray  # by entry: how often its column's weight is halved to give that of the edge
    flips: np.ndarray  # by sheet and entry: the class of that edge
    sources: np.ndarray  # by sheet and check: its class if it is a source, or NONE
    counts: np.ndarray  # by part: its number of sheets, which is 0 if it has no gap
    has_loops: np.ndarray  # by part
    is_grown: np.ndarray  # by check: its part has a gap, and its sector is watched or has no boundary


def _potentials(here: np.ndarray, there: np.ndarray, flips: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` nodes, the class of a path to the last node of its component. Edges are given both ways."""
    joins = csr_array((np.ones(len(here), bool), (here, there)), (count, count))
    lasts = count - 1 - np.unique(connected_components(joins, directed=False)[1][::-1], return_index=True)[1]
    ends = np.append(here, np.full(len(lasts), count)), np.append(there, lasts)
    parents = breadth_first_order(csr_array((np.ones(len(ends[0]), bool), ends), (count + 1,) * 2), count)[1]
    parents[count] = count
    classes = np.zeros(count + 1, np.int64)
    classes[here[parents[here] == there]] = flips[parents[here] == there]
    while (parents != count).any():
        classes, parents = classes ^ classes[parents], parents[parents]
    return classes[:count]


class _Edges:
    """The entries of the parts that may have a gap, with each column that is no edge taken apart."""

    def __init__(self, factoring: Factoring, graph: Graph, is_usable: np.ndarray, is_watched: np.ndarray) -> None:
        self.boundary, self.columns = graph.num_checks, graph.columns.items_at.values.astype(np.int64)
        self.here = np.repeat(np.arange(self.boundary), np.diff(graph.neighbours.starts))
        self.is_used = is_usable[self.here] & ~graph.is_open[self.columns]
        self.there = np.where(self.is_used, graph.neighbours.values, self.here)
        self.is_real = self.is_used & factoring.is_edge[self.columns]

        # Within each sector, a column's checks are paired in order, and one that is left over goes to the boundary.
        odd = np.flatnonzero(self.is_used & ~self.is_real)
        sectors = factoring.sectors[self.here[odd]]
        order = np.lexsort((sectors, is_watched[self.here[odd]], self.columns[odd]))
        odd, groups = odd[order], (self.columns[odd] * self.boundary + sectors)[order]
        groups = np.unique(groups, return_inverse=True)[1]
        ranks = rank_in_group(groups)
        self._odd, self._is_paired = odd, (ranks ^ 1) < np.bincount(groups)[groups]
        self._mates = np.arange(len(odd)) + self._is_paired * ((ranks ^ 1) - ranks)
        self.there[odd] = np.where(self._is_paired, self.here[odd[self._mates]], self.boundary)
        self.halvings = np.zeros(len(self.here), np.uint8)
        self.halvings[odd] = np.ceil(np.log2((np.bincount(groups)[groups] + 1) // 2))

    def flips(self, classes: np.ndarray) -> np.ndarray:
        """By entry, from the columns' classes. A piece has that of a path between its ends, but for the last."""
        flips, odd = np.where(self.is_real, classes[self.columns], 0), self._odd
        if len(odd):
            potentials = np.append(self.potentials(flips, self.is_real & (self.there != self.boundary))[:-1], 0)
            flips[odd] = potentials[self.here[odd]] ^ potentials[self.there[odd]]
            firsts = np.flatnonzero(np.diff(self.columns[odd], prepend=NONE))
            lasts = np.append(firsts[1:], len(odd)) - 1
            rest = np.bitwise_xor.reduceat(potentials[self.here[odd]], firsts) ^ classes[self.columns[odd[firsts]]]
            flips[odd[lasts]] ^= rest
            flips[odd[self._mates[lasts]]] = flips[odd[lasts]]
        return flips

    def potentials(self, flips: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
        here, there, flips = self.here[is_chosen], self.there[is_chosen], np.tile(flips[is_chosen], 2)
        return _potentials(np.append(here, there), np.append(there, here), flips, self.boundary + 1)

    def cut(self, flips: np.ndarray) -> np.ndarray:
        """By entry: a thin cut that each logical operator which avoids the boundary must cross."""
        is_inner = self.is_used & (self.there != self.boundary)
        potentials = self.potentials(flips, is_inner)
        return is_inner & (potentials[self.here] ^ potentials[self.there] != flips)

    def sources(self, flips: np.ndarray) -> np.ndarray:
        """Any classes would give a valid bound. These make the short paths between sources agree."""
        is_cut = self.cut(flips)
        is_source = np.append(np.bincount(self.here[is_cut], minlength=self.boundary) > 0, True)
        potentials = self.potentials(flips, self.is_used & is_source[self.here] & is_source[self.there])
        sides = self.potentials(np.ones_like(flips), is_cut)  # one side of the cut is enough
        kept = self.here[is_cut & (sides[self.here] <= sides[self.there])]
        return np.where(np.bincount(kept, minlength=self.boundary) > 0, potentials[:-1], NONE)


def _with_short_cuts(edges: _Edges, by_sheet: np.ndarray) -> np.ndarray:
    """Any basis of the observables will do. The cut of a product, such as a torus's diagonal, may touch itself."""
    lengths = [edges.cut(flips).sum() for flips in by_sheet]
    for one, other in itertools.permutations(range(len(by_sheet)), 2):
        if lengths[one] > min(lengths):
            product = by_sheet[one] ^ by_sheet[other]
            if (length := edges.cut(product).sum()) < lengths[one]:
                by_sheet[one], lengths[one] = product, length
    return by_sheet


def lay_out_sheets(factoring: Factoring, graph: Graph, is_by_observable: bool) -> Sheets:
    """On request, the parts with no loops get a sheet for each observable, and the others none."""
    columns, part, sector = factoring.columns, factoring.parts, factoring.sectors
    classes, has_gap = graph.classes[: len(columns)], graph.parts.is_graph & graph.parts.has_observables
    is_watched = graph.is_watched_check
    edges = _Edges(factoring, graph, has_gap[part], is_watched)
    flips = edges.flips(classes)
    has_loops = np.bincount(part[edges.here[edges.cut(flips)]], minlength=len(has_gap)) > 0

    flipped, sheet_of_flip, observables = observables_by_part(factoring)
    is_apart = has_gap & (has_loops != is_by_observable)
    counts = np.where(is_apart, np.diff(observables.starts), has_gap & ~has_loops)
    counts[counts > _MOST_SHEETS] = 0
    is_apart &= counts > 0

    by_sheet = np.zeros((max(counts.max(initial=0), 1), len(flips)), np.int64)
    sources = np.full((len(by_sheet), len(part)), NONE, np.int64)
    for sheet in range(len(by_sheet) if is_apart.any() else 0):
        own = np.bincount(flipped[sheet_of_flip == sheet], minlength=len(columns)).astype(np.int64)
        by_sheet[sheet] = edges.flips(own) * is_apart[part[edges.here]]
    if (is_apart & has_loops).any():
        counts[is_apart] = len(by_sheet)  # since the sheets are about to be mixed
        for sheet, own in enumerate(_with_short_cuts(edges, by_sheet)):
            sources[sheet] = edges.sources(own)
    by_sheet[0] ^= flips * ~is_apart[part[edges.here]]
    is_grown = (counts > 0)[part] & (is_watched | np.isin(sector, sector[~has_way_out(factoring)]))
    by_sheet = by_sheet.astype(np.int32)  # half of a class's hash is plenty, and leaves more room in the cache
    return Sheets(indices(edges.there), edges.halvings, by_sheet, sources, counts.astype(np.int64), has_loops, is_grown)
