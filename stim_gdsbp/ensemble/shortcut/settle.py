"""Grows clusters from a group's defects, and takes their answer if they leave a wide gap."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.estimates.moves import descend
from stim_gdsbp.ensemble.estimates.pool import add, clear, is_possible
from stim_gdsbp.ensemble.estimates.ranking import Ranking, enter_draft
from stim_gdsbp.ensemble.problem.costs import DECISIVE_ERRORS, Prices
from stim_gdsbp.ensemble.problem.factoring import Factoring
from stim_gdsbp.ensemble.problem.graph import NONE, WEIGHT_UNIT, Graph, new_indices
from stim_gdsbp.ensemble.problem.layout import checks_that_share
from stim_gdsbp.ensemble.problem.sites import Sites, cheapened_checks, present_group
from stim_gdsbp.ensemble.shortcut.paths import FAR, Paths, cluster_gap, find_paths, flip_across_gap, new_paths, restore
from stim_gdsbp.ensemble.shortcut.sheets import Sheets, lay_out_sheets
from stim_gdsbp.ensemble.shortcut.splitting import Groups, new_groups, split
from stim_gdsbp.ensemble.solvers.clusters import Clusters, dissolve, grow, new_clusters
from stim_gdsbp.ensemble.solvers.draft import Draft, is_on, listed, mark_defects, new_draft, wipe
from stim_gdsbp.ensemble.solvers.lookup import bucket_of, may_exist
from stim_gdsbp.kernels.jit import inline, step, uint64
from stim_gdsbp.kernels.packed import Rows

SETTLED, SPLIT, UNSAFE = range(3)
_LARGEST_LOGICAL = 100 * WEIGHT_UNIT  # heavier logical operators make the safe gap no wider
_SPLIT_MARGIN = (
    WEIGHT_UNIT // 2
)  # a group covers the logical operators whose gap is at most this much above the safe one


class ShortcutSettings(NamedTuple):
    """Gaps are in nats."""

    safe_gap: float = 6.0  # a group with at least this cluster gap needs no search
    safe_gap_fraction: float = 0.15  # plus this much of the lightest logical operator, as larger codes fail less
    largest_gap: float = 12.0  # gaps are worked out up to this, or up to the safe gap
    most_fired: float = 0.08  # of a part's checks; beyond that its clusters reach across it


class Survey(NamedTuple):
    """What the shortcut knows of a model, whatever the shot."""

    sheets: Sheets
    unshortened: np.ndarray
    joined: Rows
    quiet_gaps: np.ndarray  # by part: its gap with no clusters
    lightest: np.ndarray  # by part: the same without the columns that are no edges


@dataclass
class Shortcut:
    settings: ShortcutSettings
    draft: Draft
    clusters: Clusters
    paths: Paths
    groups: Groups
    seeds: np.ndarray
    quiet_gaps: np.ndarray
    safe_gaps: np.ndarray  # by part, as is the next
    most_defects: np.ndarray
    key: int = 0  # of the last group's defects
    gap: int = 0  # of the last group, if its part has one
    doubted: int = 0  # it is to be split around the gaps below this
    is_gap_wider: bool = False  # than we have worked out


def survey(factoring: Factoring, graph: Graph) -> Survey:
    sheets, mechanisms = lay_out_sheets(factoring, graph, False), factoring.mechanisms
    unshortened, gaps = find_paths(graph, sheets)
    lightest, can_split = gaps, (sheets.counts > 0) & ~sheets.has_loops
    if not factoring.is_edge.all():
        lightest = find_paths(
            graph._replace(weights=np.where(factoring.is_edge, graph.weights, np.int32(FAR))), sheets
        )[1]
    joined = checks_that_share(mechanisms[can_split[factoring.parts[mechanisms.indices[mechanisms.indptr[:-1]]]]])
    return Survey(sheets, unshortened, joined, gaps.min(axis=0), lightest.min(axis=0))


def has_wide_gaps(graph: Graph, known: Survey, settings: ShortcutSettings) -> bool:
    """Whether each part with observables has the largest gap while it has no clusters."""
    is_wide = (known.sheets.counts > 0) & (known.quiet_gaps >= settings.largest_gap * WEIGHT_UNIT)
    return bool(is_wide[graph.parts.has_observables].all())


def new_shortcut(graph: Graph, known: Survey, settings: ShortcutSettings, correlation: float) -> Shortcut:
    safe = settings.safe_gap * WEIGHT_UNIT + settings.safe_gap_fraction * np.minimum(known.lightest, _LARGEST_LOGICAL)
    # A rare column that was taken apart must not make every shot unsafe.
    safe = np.where(known.lightest >= safe, np.minimum(safe, known.quiet_gaps), safe)
    safe = np.maximum(safe, DECISIVE_ERRORS * correlation * WEIGHT_UNIT)
    is_hopeless = known.quiet_gaps < np.maximum(safe, settings.safe_gap * WEIGHT_UNIT)
    most_defects = settings.most_fired * np.bincount(graph.parts.of_check)
    return Shortcut(
        settings=settings,
        draft=new_draft(graph),
        clusters=new_clusters(graph),
        paths=new_paths(graph, known.sheets, known.unshortened),
        groups=new_groups(graph, known.joined),
        seeds=new_indices(graph.num_checks + 1),
        quiet_gaps=known.quiet_gaps,
        safe_gaps=safe.astype(np.int64),
        most_defects=np.where(is_hopeless, 0, most_defects).astype(np.int64),
    )


@inline
def grow_watched(graph: Graph, shortcut: Shortcut, sites: Sites) -> bool:
    """Marks the present group's defects, and mends those that bear on the prediction. Follow it with `clean_up`."""
    count = key = 0
    for check in present_group(sites):
        if not sites.calm.has[check]:
            shortcut.draft.is_defect[check], shortcut.seeds[uint64(count)] = True, check
            count, key = count + shortcut.paths.sheets.is_grown[check], key ^ graph.keys.of_check[check]
    shortcut.key = key
    return grow(graph, graph.weights, shortcut.clusters, shortcut.draft, shortcut.seeds[:count])


@inline
def clean_up(shortcut: Shortcut, sites: Sites) -> None:
    mark_defects(shortcut.draft, present_group(sites), False)
    dissolve(shortcut.clusters)
    wipe(shortcut.draft)


@inline
def _one_fault_disagrees(graph: Graph, draft: Draft, key: int) -> bool:
    """Whether a single mechanism has this key, and other observables than the draft does."""
    flips, disagrees = 0, False
    if may_exist(graph, key):
        for column in listed(draft):
            if is_on(draft, column):
                flips ^= graph.classes[column]
        for mechanism in graph.keys.buckets[bucket_of(graph, key)]:
            disagrees |= graph.keys.of_mechanism[mechanism] == key and graph.classes[mechanism] != flips
    return disagrees


@inline
def _judge(graph: Graph, shortcut: Shortcut, prices: Prices, sites: Sites, may_split: bool) -> int:
    """Given the clusters of the sectors that bear on the prediction. It leaves the paths of the first sheet."""
    settings, paths, clusters, group = shortcut.settings, shortcut.paths, shortcut.clusters, present_group(sites)
    part = graph.parts.of_check[group[0]]
    safe = shortcut.safe_gaps[part]
    widest = max(safe, int(settings.largest_gap * WEIGHT_UNIT))
    gap = most = min(widest, shortcut.quiet_gaps[part])
    shortcut.doubted = 0
    if may_split and safe <= most and not paths.sheets.has_loops[part]:
        shortcut.doubted = min(safe + _SPLIT_MARGIN, most)
    for sheet in range(paths.sheets.counts[part] - 1, -1, -1):
        restore(paths)
        paths.sheet = sheet
        gap = cluster_gap(graph, clusters, paths, cheapened_checks(prices, sites), gap, shortcut.doubted)
    shortcut.gap, shortcut.is_gap_wider = gap, gap == widest
    if gap >= safe and not _one_fault_disagrees(graph, shortcut.draft, shortcut.key):
        return SETTLED
    return SPLIT if gap < min(safe, shortcut.doubted) else UNSAFE


@inline
def is_sparse(graph: Graph, shortcut: Shortcut, sites: Sites) -> bool:
    """Whether the present group has so few defects that its watched sectors alone may well decide it."""
    count, group = 0, present_group(sites)
    for check in group:
        count += not sites.calm.has[check]
    return count <= shortcut.most_defects[graph.parts.of_check[group[0]]]


@step
def write_out(graph: Graph, shortcut: Shortcut, sites: Sites, ranking: Ranking, is_whole: bool) -> None:
    """Makes a settled answer the ranking's best. Unless it is to be whole, it has only the columns with observables.

    The other sectors can always be satisfied, and change no prediction.
    """
    draft = shortcut.draft
    if ranking.best == NONE and is_whole:
        grow(graph, graph.weights, shortcut.clusters, draft, present_group(sites))
        enter_draft(graph, ranking, draft)
    elif ranking.best == NONE:
        ranking.best = 0
        clear(ranking.pool, 0)
        for column in listed(draft):
            if graph.classes[column] and is_on(draft, column):
                add(graph, ranking.pool, 0, column)
    clean_up(shortcut, sites)


@step
def try_shortcut(
    graph: Graph, shortcut: Shortcut, prices: Prices, sites: Sites, ranking: Ranking, may_split: bool
) -> int:
    """Takes the present group, and an empty ranking. If it is SETTLED, `write_out` must follow.

    If the group is UNSAFE, the ranking has the clusters' estimate and what lies across their gap, if those were found.
    """
    draft, clusters, paths, group = shortcut.draft, shortcut.clusters, shortcut.paths, present_group(sites)
    part, outcome, paths.meeting[0] = graph.parts.of_check[group[0]], UNSAFE, NONE
    is_mended = grow_watched(graph, shortcut, sites)
    if is_mended and paths.sheets.counts[part]:
        outcome = _judge(graph, shortcut, prices, sites, may_split)
    if outcome == SETTLED and not prices.num_impossible:
        pass
    elif not (is_mended and grow(graph, graph.weights, clusters, draft, group)):
        outcome = UNSAFE
    elif outcome == SETTLED:  # if the whole estimate is a possible error
        enter_draft(graph, ranking, draft)
        descend(graph, ranking.pool, ranking.moves, ranking.best, NONE, 0)
        if not is_possible(graph, ranking.pool, ranking.best):
            outcome = UNSAFE
    elif outcome == UNSAFE or not split(graph, clusters, paths, shortcut.groups, sites, shortcut.doubted):
        outcome = UNSAFE
        enter_draft(graph, ranking, draft)
        if paths.meeting[0] != NONE and not paths.sheets.has_loops[part]:
            flip_across_gap(paths, draft)
            enter_draft(graph, ranking, draft)
    restore(paths)
    if outcome != SETTLED:
        clean_up(shortcut, sites)
    return outcome
