"""Finds the sets of checks of which every error flips an even number. A syndrome that breaks one is impossible."""

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import connected_components

from stim_gdsbp.codes import gf2
from stim_gdsbp.model.symptoms import Symptoms, mod2

_MOST_MERGES = 8
# Elimination within these limits takes a fraction of a second.
_MOST_GROUPS, _MOST_ENTRIES = 2048, 1 << 24


def even_sets(errors: csr_array) -> csr_array:
    """A row of checks for each set, given one for each error.

    The rows span all such sets, unless a large part of the model is left that is unlike a graph.
    """
    count = errors.shape[1]
    groups = mod2(np.arange(count), np.arange(count), (count, count))  # a check by its group
    for _ in range(_MOST_MERGES):
        if (merged := _merged(errors)).shape[1] == errors.shape[1]:
            break
        errors, groups = _product(errors, merged), _product(groups, merged)
    is_flipped = np.bincount(errors.indices, minlength=errors.shape[1]) > 0
    sets = groups.T.tocsr()
    combined = _product(_eliminated(errors[:, is_flipped]), sets[is_flipped])
    return csr_array(vstack([sets[~is_flipped], combined], "csr"))


def _product(left: csr_array, right: csr_array) -> csr_array:
    entries = (left @ right).tocoo()
    is_odd = entries.data % 2 == 1
    return mod2(entries.row[is_odd], entries.col[is_odd], entries.shape)


def _merged(errors: csr_array) -> csr_array:
    """A check by its group. A set holds both or neither of two checks that an error flips, and never a lone one."""
    count, weights = errors.shape[1], np.diff(errors.indptr)
    light = np.flatnonzero((weights == 1) | (weights == 2))
    firsts = errors.indices[errors.indptr[light]]
    seconds = np.where(weights[light] == 2, errors.indices[errors.indptr[light + 1] - 1], count)
    graph = csr_array((np.ones(len(light)), (firsts, seconds)), (count + 1, count + 1))
    size, labels = connected_components(graph, directed=False)
    kept = np.flatnonzero(labels != labels[count])
    return mod2(kept, labels[kept] - (labels[kept] > labels[count]), (count, size - 1))


def _eliminated(errors: csr_array) -> csr_array:
    """The sets by Gaussian elimination, or none if that would take long."""
    count, relations = errors.shape[1], []
    if 0 < count <= _MOST_GROUPS:
        distinct = errors[Symptoms(errors, csr_array((errors.shape[0], 0), dtype=np.uint8)).distinct()[0]]
        if distinct.shape[0] * count <= _MOST_ENTRIES:
            relations = gf2.Span(gf2.to_ints(distinct.T.toarray())).relations
    return csr_array(gf2.from_ints(relations, count))
