"""Splits the sites of a graph into groups, so that a search covers only the place where the cluster gap is narrow.

A check is *doubtful* if a logical operator with too narrow a gap runs through it. A group is a connected set of such
checks, with every cluster that a mechanism joins to them. The clusters that are left make one more group, which needs
no search. A cluster can be mended by itself, so each group can be decoded as if it were the whole shot.
"""

from dataclasses import dataclass

import numpy as np

from stim_gdsbp.ensemble.problem.graph import Graph, new_indices
from stim_gdsbp.ensemble.problem.sites import Sites, regroup
from stim_gdsbp.ensemble.shortcut.paths import CLASS, DISTANCE, Paths, weight_of
from stim_gdsbp.ensemble.solvers.clusters import Clusters, is_clustered, next_in_cluster, radius
from stim_gdsbp.ensemble.solvers.heap import pop, push
from stim_gdsbp.kernels.index_set import IndexSet, empty, include, new_index_set
from stim_gdsbp.kernels.jit import inline, int64, step
from stim_gdsbp.kernels.packed import Rows


@dataclass
class Groups:
    """`slacks` and `labels` are by check, and zero between uses."""

    joined: Rows  # by check: those with which it shares a mechanism
    slacks: np.ndarray  # by how much the narrowest gap through it is too narrow
    doubtful: IndexSet
    labels: np.ndarray  # from 1
    labelled: IndexSet


def new_groups(graph: Graph, joined: Rows) -> Groups:
    count = graph.num_checks
    return Groups(joined, np.zeros(count, np.int32), new_index_set(count), new_indices(count), new_index_set(count))


@inline
def _doubt(groups: Groups, paths: Paths, size: int, check: int, slack: int) -> int:
    if slack <= groups.slacks[check] or size == len(paths.heap) - 1:
        return size
    include(groups.doubtful, check)
    groups.slacks[check] = slack
    return push(paths.heap, size, -slack, check)


@step
def _doubt_around(
    graph: Graph, clusters: Clusters, paths: Paths, groups: Groups, size: int, check: int, gap: int
) -> int:
    rows, slack = paths.checks[paths.sheet], int64(groups.slacks[check])
    distance = rows[check, DISTANCE]
    for entry in range(graph.neighbours.starts[check], graph.neighbours.starts[check + 1]):
        other = int64(paths.sheets.ends[entry])
        length = max(weight_of(graph, paths, entry) - radius(clusters, check) - radius(clusters, other), 0)
        if rows[check, CLASS] ^ paths.sheets.flips[paths.sheet, entry] == rows[other, CLASS]:
            left = slack - max(length + rows[other, DISTANCE] - distance, 0)
        else:
            left = gap - (distance + length + rows[other, DISTANCE])
            size = _doubt(groups, paths, size, check, left)
        if other != len(rows) - 1:
            size = _doubt(groups, paths, size, other, left)
    return size


@inline
def find_doubtful(graph: Graph, clusters: Clusters, paths: Paths, groups: Groups, gap: int) -> None:
    """Follows `cluster_gap`. It starts where paths of two classes meet, and works back towards the boundaries."""
    size = 0
    for k in range(paths.crossings.size):
        size = _doubt_around(graph, clusters, paths, groups, size, paths.crossings.members[k], gap)
    while size:
        size, slack, check = pop(paths.heap, size)
        if -slack == groups.slacks[check]:
            size = _doubt_around(graph, clusters, paths, groups, size, check, gap)


@inline
def _label(groups: Groups, check: int, label: int) -> None:
    if not groups.labels[check]:
        groups.labels[check] = label
        include(groups.labelled, check)


@step
def split(graph: Graph, clusters: Clusters, paths: Paths, groups: Groups, sites: Sites, gap: int) -> bool:
    """Regroups the present sites around the logical operators below that gap. False if they stay one group."""
    find_doubtful(graph, clusters, paths, groups, gap)
    taken, stop = 0, sites.stops[sites.first]
    for seed in range(groups.doubtful.size):
        _label(groups, groups.doubtful.members[seed], seed + 1)
        while taken < groups.labelled.size:
            check, taken = int64(groups.labelled.members[taken]), taken + 1
            if is_clustered(clusters, check):
                _label(groups, next_in_cluster(clusters, check), seed + 1)
            if groups.slacks[check]:
                for other in groups.joined[check]:
                    if groups.slacks[other] or is_clustered(clusters, other):
                        _label(groups, other, seed + 1)
    regroup(sites, stop - sites.first, groups.labels)
    for k in range(taken):
        groups.labels[groups.labelled.members[k]] = groups.slacks[groups.labelled.members[k]] = 0
    empty(groups.labelled)
    empty(groups.doubtful)
    return sites.stops[sites.first] != stop
