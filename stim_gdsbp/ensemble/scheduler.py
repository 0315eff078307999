"""Takes a batch through the steps: bundle by bundle of parts, then shot by shot, and then group by group of sites."""

import math

import numpy as np

from stim_gdsbp.ensemble.estimates.ranking import reset
from stim_gdsbp.ensemble.gaps.rivals import by_forcing, by_paths
from stim_gdsbp.ensemble.gaps.state import Gaps
from stim_gdsbp.ensemble.problem.graph import NONE
from stim_gdsbp.ensemble.search import steps
from stim_gdsbp.ensemble.search.confidence import odds_of_error, odds_unexplained
from stim_gdsbp.ensemble.shortcut.settle import SETTLED, SPLIT, UNSAFE, try_shortcut, write_out
from stim_gdsbp.ensemble.shot import (
    Workspace,
    doubt_observable,
    finish_answer,
    price_shot,
    read_sites,
    record_best,
    start_answer,
)
from stim_gdsbp.ensemble.trellis.summing import close_rows
from stim_gdsbp.kernels.batch import Batch
from stim_gdsbp.kernels.jit import inline, kernel
from stim_gdsbp.kernels.vectors import LANES

FINISHED, PAUSED, NEEDS_ROOM, NEEDS_SUM = range(4)
_NEXT_SHOT, _NEXT_GROUP, _SEARCHING, _SEARCHED, _SETTLED = range(5)  # Workspace.stage
_WORK_OF_A_SITE = 100  # in edge updates, roughly


@inline
def _start_group(space: Workspace, batch: Batch, shot: int) -> None:
    graph, sites, outcome = space.graph, space.sites, UNSAFE
    stop, may_split = sites.stops[sites.first], space.may_search and sites.first >= space.split_until
    reset(space.ranking)
    space.shortcut.gap = 0
    if graph.parts.is_graph[graph.parts.of_check[sites.checks[sites.first]]]:
        outcome = try_shortcut(graph, space.shortcut, space.prices, sites, space.ranking, may_split)
    if outcome == SETTLED:
        space.stage = _SETTLED
    elif outcome == SPLIT:
        space.split_until = stop
    elif not space.may_search:
        batch.converged[shot], sites.first = False, sites.count
    elif steps.begin(graph, space.prices, sites, space.search, space.ranking) == steps.DONE:
        space.stage = _SEARCHED
    else:
        space.stage = _SEARCHING


@inline
def _record_doubt(space: Workspace, gaps: Gaps | None, batch: Batch, shot: int, part: int) -> int:
    """Returns the work that it took. With `gaps` as an argument, numba leaves out the code for them if it is None."""
    graph, search, odds = space.graph, space.search, space.shortcut.odds
    if gaps is None:
        if space.stage == _SEARCHED:
            odds = odds_of_error(search, space.ranking, space.shortcut.gap)
        batch.error_probabilities[shot] += max(math.log1p(odds) - search.quiet.risks[part], 0)
        return 0
    if not graph.parts.has_observables[part]:
        return 0
    if space.stage == _SETTLED:
        steps.forget_search(search, part)
    if space.stage == _SETTLED and gaps.paths.sheets.counts[part]:
        odds = by_paths(graph, gaps, space.shortcut, space.prices, space.sites)
    else:
        odds = by_forcing(graph, gaps, search, space.ranking)
    unexplained = odds_unexplained(search, space.ranking)
    for place, observable in enumerate(gaps.observables[part]):
        doubt_observable(batch, shot, observable, gaps.odds[place] + unexplained)
    batch.error_probabilities[shot] += math.log1p(odds + unexplained)
    return len(gaps.observables[part]) * gaps.cycles.basis.size**2


@inline
def _finish_group(space: Workspace, batch: Batch, shot: int) -> int:
    sites, search = space.sites, space.search
    if space.stage == _SETTLED:
        write_out(space.graph, space.shortcut, sites, space.ranking, batch.estimates.shape[1] > 0 or space.wants_gaps)
    record_best(space, batch, shot)
    if space.stage == _SEARCHED:
        batch.converged[shot] &= not search.completion.is_impossible
        batch.iterations[shot] += search.legs.iterations * LANES
    work = _record_doubt(space, space.gaps, batch, shot, space.graph.parts.of_check[sites.checks[sites.first]])
    sites.first, space.stage = sites.stops[sites.first], _NEXT_GROUP
    return work


@inline
def _work_of_a_step(space: Workspace) -> int:
    legs, slots = space.search.legs, space.search.completion.basis.size
    return (legs.region.num_edges + legs.region.num_links + _WORK_OF_A_SITE) * legs.settings.iterations + slots * slots


@kernel
def run_batch(
    space: Workspace, batch: Batch, start: int, starts: np.ndarray, nodes: np.ndarray, priors: np.ndarray, work: int
) -> int:
    """Decodes the shots from `start` on. Call it again, once its need has been met, until it has FINISHED.

    The nodes in a shot's range of `starts` have their own priors. With no `starts`, no shot has any. It pauses after
    about so many edge updates, so that Python gets to see signals.
    """
    graph, sites = space.graph, space.sites
    count = len(starts) - 1 if len(starts) else len(batch.syndromes)
    bundles = 1 if len(starts) or space.wants_gaps else len(graph.parts.bundles)  # these need the whole shot
    while work > 0:
        shot = start + space.shot
        if space.stage == _NEXT_GROUP and sites.first < sites.count:
            if sites.checks[sites.first] < space.num_due:
                _start_group(space, batch, shot)
            else:
                sites.first = sites.stops[sites.first]
        elif space.stage == _NEXT_GROUP:
            if space.bundle == bundles - 1:
                finish_answer(space, batch, shot)
            space.shot, space.stage = space.shot + 1, _NEXT_SHOT
        elif space.stage == _SEARCHING:
            status = steps.take_step(graph, space.prices, space.search, space.ranking)
            work -= _work_of_a_step(space) + space.search.lookup.tried
            space.search.lookup.tried = 0
            if status == steps.NEEDS_ROOM:
                return NEEDS_ROOM
            if status == steps.DONE:
                space.stage = _SEARCHED
                if not space.search.completion.is_impossible and close_rows(space.ranking, space.summed_lead):
                    return NEEDS_SUM
        elif space.stage != _NEXT_SHOT:
            work -= _finish_group(space, batch, shot)
        elif space.shot == count:
            space.shot, space.bundle = 0, (space.bundle + 1) % bundles
            if not space.bundle:
                return FINISHED
        else:
            first, stop = (starts[space.shot], starts[space.shot + 1]) if len(starts) else (0, 0)
            if first < stop or space.prices.nodes.size or not space.is_priced:
                price_shot(space, nodes[first:stop], priors[first:stop])
            if not space.bundle:
                start_answer(space, batch, shot)
            read_sites(space, batch, shot, space.bundle if bundles > 1 else NONE)
            space.stage, space.split_until = _NEXT_GROUP, 0
            work -= _WORK_OF_A_SITE * (sites.count + 1) + len(sites.words) + stop - first
    return PAUSED
