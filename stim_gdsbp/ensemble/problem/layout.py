"""Lays a factored matrix out for the kernels."""

import numpy as np
from scipy.sparse import csr_array, identity

from stim_gdsbp.ensemble.problem.factoring import Factoring, has_way_out
from stim_gdsbp.ensemble.problem.graph import Graph, Incidence, Keys, Parts
from stim_gdsbp.kernels.engine import grouped, indices, starts_of
from stim_gdsbp.kernels.packed import Rows
from stim_gdsbp.model.symptoms import rank_in_group, row_of_entry, scramble, xor_by_row

_FILTER_BITS = 4  # Keys.may_exist has this many bits more than a bucket
_MECHANISMS_IN_CACHE = 2048
_LEAST_UNWATCHED = 0.25  # of a part's checks; leaving out fewer would save little
_MOST_BUNDLES = 64  # each costs a scan of the syndrome
_WIDEST_LOCAL = 64  # an error on more checks says little of which are near each other, and takes memory for each pair
_KEY_SALT, _COLUMN_SALT, _CLASS_SALT = range(3)  # distinct, since summing XORs keys with classes


def rows_of(matrix: csr_array) -> Rows:
    return Rows(indices(matrix.indptr), indices(matrix.indices))


def checks_that_share(items: csr_array) -> Rows:
    """For each check: itself, and those with which it shares one of the rows."""
    local = items[np.diff(items.indptr) <= _WIDEST_LOCAL].astype(bool)
    return rows_of(csr_array(local.T @ local + identity(items.shape[1], bool, "csr")))


def observables_by_part(factoring: Factoring) -> tuple[np.ndarray, np.ndarray, Rows]:
    """For each flip of an observable: its column, and the observable's place among its part's. Then those by part."""
    flips = factoring.columns.observables
    columns = row_of_entry(flips)
    parts = factoring.parts[factoring.columns.first_detectors[columns]]
    pairs, pair_of_flip = np.unique(parts << 32 | flips.indices, return_inverse=True)
    by_part = grouped(pairs >> 32, pairs & 0xFFFFFFFF, factoring.parts.max(initial=-1) + 1)
    return columns, rank_in_group(pairs >> 32)[pair_of_flip], by_part


def class_of_observables(observables: np.ndarray) -> np.ndarray:
    """The class of an error is the XOR of those of the observables that it flips."""
    return scramble(observables, _CLASS_SALT).view(np.int64)


def _keys(mechanisms: csr_array) -> Keys:
    count, num_checks = mechanisms.shape
    of_check = scramble(np.arange(num_checks), _KEY_SALT)
    keys = xor_by_row(mechanisms, of_check[mechanisms.indices]).view(np.int64)
    num_buckets = 1 << count.bit_length()
    may_exist = np.zeros(num_buckets << _FILTER_BITS, bool)
    may_exist[np.append(keys, 0) & (len(may_exist) - 1)] = True
    return Keys(
        of_check.view(np.int64), keys, grouped(keys & (num_buckets - 1), np.arange(count), num_buckets), may_exist
    )


def _bundles(part: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Given each check's part, and each part's number of mechanisms."""
    room = max(_MECHANISMS_IN_CACHE, sizes.sum() // _MOST_BUNDLES)
    bundle = np.unique(np.maximum(np.cumsum(sizes) - 1, 0) // room, return_inverse=True)[1][part]
    bits = np.zeros((bundle.max(initial=0) + 1, -(-len(part) // 64) * 64), bool)
    bits[bundle, np.arange(len(part))] = True
    return np.packbits(bits, axis=1, bitorder="little").view(np.int64)


def _are_separable(factoring: Factoring, is_watched: np.ndarray) -> np.ndarray:
    """By part, given which checks are watched."""
    columns, part = factoring.columns, factoring.parts
    watched = columns.detectors @ is_watched.astype(np.int64)
    bridges = columns.first_detectors[(watched > 0) & (watched < columns.weights)]
    is_stuck = ~is_watched & ~has_way_out(factoring)
    is_worthwhile = np.bincount(part, ~is_watched) > _LEAST_UNWATCHED * np.bincount(part)
    return is_worthwhile & ~np.isin(np.unique(part), np.append(part[bridges], part[is_stuck]))


def _parts(factoring: Factoring, logical_checks: np.ndarray, is_watched: np.ndarray) -> Parts:
    part, mechanisms = factoring.parts, factoring.mechanisms
    count, owners = part.max(initial=-1) + 1, part[factoring.columns.first_detectors]
    sizes = np.maximum(np.bincount(owners, minlength=count), 1)
    return Parts(
        of_check=indices(part),
        firsts=indices(np.unique(part, return_index=True)[1]),
        is_graph=np.bincount(part[~factoring.is_graphlike], minlength=count) == 0,
        has_observables=np.bincount(part[logical_checks], minlength=count) > 0,
        is_separable=_are_separable(factoring, is_watched),
        usual_checks=np.bincount(owners, factoring.columns.weights, count) / sizes,
        bundles=_bundles(part, np.bincount(part[mechanisms.indices[mechanisms.indptr[:-1]]], minlength=count)),
    )


def _neighbours(factoring: Factoring, by_check: csr_array) -> Rows:
    by_column, here, columns = factoring.columns.detectors, row_of_entry(by_check), by_check.indices
    both_ends = xor_by_row(by_column, by_column.indices.astype(np.uint64)).astype(np.int64)
    there = np.where(factoring.columns.weights[columns] == 2, both_ends[columns] ^ here, by_column.shape[1])
    return Rows(indices(by_check.indptr), indices(np.where(factoring.is_edge[columns], there, here)))


def lay_out(factoring: Factoring, open_outcomes: np.ndarray) -> Graph:
    """The costs and the weights are left at 0."""
    columns, links, sectors = factoring.columns, factoring.links, factoring.sectors
    by_column, count, alone = columns.detectors, len(columns), np.arange(len(columns))
    by_check = by_column.T.tocsr()
    partners = links[:, ::-1].ravel()
    ends, link_starts = np.argsort(links.ravel() * count - partners), starts_of(links.ravel(), count)
    classes = xor_by_row(columns.observables, class_of_observables(columns.observables.indices).view(np.uint64)).view(
        np.int64
    )
    is_open = np.zeros(count + len(links) + 1, bool)
    is_open[factoring.mechanism_of_outcome[open_outcomes]] = True
    # The end of a window can leave an error its observable, and only its checks in another sector.
    logical = columns.first_detectors[(classes != 0) & ~is_open[:count]]
    is_watched = np.isin(sectors, sectors[logical]) | ~np.isin(factoring.parts, factoring.parts[logical])
    return Graph(
        columns=Incidence(rows_of(by_column), rows_of(by_check)),
        mechanisms=Incidence(rows_of(factoring.mechanisms), rows_of(factoring.mechanisms.T.tocsr())),
        keys=_keys(factoring.mechanisms),
        parts=_parts(factoring, logical, is_watched),
        columns_of=indices(np.vstack([np.column_stack([alone, alone]), links])),
        links_of=Rows(link_starts, indices(count + ends // 2)),
        partners_of=Rows(link_starts, indices(partners[ends])),
        neighbours=_neighbours(factoring, by_check),
        near=checks_that_share(by_column),
        is_graphlike=factoring.is_graphlike,
        is_watched=by_column @ is_watched.astype(np.int64) > 0,
        is_watched_check=is_watched,
        is_open=is_open[:-1],
        classes=np.append(classes, classes[links[:, 0]] ^ classes[links[:, 1]]),
        salts=scramble(alone, _COLUMN_SALT).view(np.int64),
        costs=np.zeros(count + len(links), np.int32),
        weights=np.zeros(count, np.int32),
    )


def _only(rows: Rows, is_kept: np.ndarray) -> Rows:
    return Rows(indices(np.append(0, np.cumsum(is_kept))[rows.starts]), indices(rows.values[is_kept]))


def without_correlations(graph: Graph) -> Graph:
    """The graph less the links between watched columns and the others. It needs the costs of the columns' weights."""
    if not graph.parts.is_separable.any():
        return graph
    is_kept = np.equal(*graph.is_watched[graph.columns_of].T)
    items_at, is_end_kept = graph.mechanisms.items_at, is_kept[graph.links_of.values]
    return graph._replace(
        mechanisms=graph.mechanisms._replace(items_at=_only(items_at, is_kept[items_at.values])),
        links_of=_only(graph.links_of, is_end_kept),
        partners_of=_only(graph.partners_of, is_end_kept),
    )
