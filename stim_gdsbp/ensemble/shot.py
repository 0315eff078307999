"""What is done once for each shot: pricing the model, reading the syndrome, and writing the answer."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stim_gdsbp.ensemble.estimates.pool import ANSWER, members_of
from stim_gdsbp.ensemble.estimates.ranking import Ranking
from stim_gdsbp.ensemble.gaps.state import Gaps
from stim_gdsbp.ensemble.problem.costs import Prices, change_priors, odds_of
from stim_gdsbp.ensemble.problem.graph import NONE, Graph
from stim_gdsbp.ensemble.problem.sites import Sites, add_cheapened, add_quiet_parts, list_sites
from stim_gdsbp.ensemble.rating.quiet import reprice_quiet
from stim_gdsbp.ensemble.search.completion import reweigh
from stim_gdsbp.ensemble.search.state import Search
from stim_gdsbp.ensemble.shortcut.settle import Shortcut
from stim_gdsbp.kernels.batch import Batch, Observables, outcome_index, record_value
from stim_gdsbp.kernels.index_set import empty
from stim_gdsbp.kernels.jit import inline, int64, step, uint64

_LEAST_PROBABILITY = 1 / (1 + math.exp(30))


@dataclass
class Workspace:
    """What one thread works in. With the batch, it is all that is needed to resume."""

    graph: Graph
    marginal: Graph  # without the correlations between the watched sectors and the others
    observables: Observables
    prices: Prices
    sites: Sites
    ranking: Ranking
    shortcut: Shortcut
    search: Search
    gaps: Gaps | None  # only a call that asks for gaps compiles the code for them
    summed_lead: float  # a closer call is handed to the trellis
    most_doubt: float  # that of a guess
    num_due: int  # a group with only later checks is left for the next window
    wants_gaps: bool
    may_search: bool  # if not, a shot that the shortcut cannot settle is left as not converged
    polishes: (
        bool  # a quick answer's estimate, by moves. Windows need one each time, and it would take a third of that.
    )
    stage: int = 0
    shot: int = 0  # counted from the start of the call
    bundle: int = 0
    split_until: int = 0  # the sites before this are in groups that a split has made
    work: int = 0  # in edge updates, since the start of the call
    is_settled: bool = False  # the present group, by the shortcut
    is_priced: bool = False


def confidence_of(error_probability: Any) -> Any:
    """The log-odds of being right, from 0 to 30, for a number or an array."""
    wrong = np.minimum(np.maximum(error_probability, _LEAST_PROBABILITY / 2), 0.5)
    return np.minimum(np.log((1 - wrong) / wrong), 30.0)


_confidence_of = inline(confidence_of)


@step
def price_shot(space: Workspace, nodes: np.ndarray, priors: np.ndarray) -> None:
    """Gives these nodes their own priors, and all others the model's."""
    change_priors(space.graph, space.prices, nodes, priors)
    for k in range(uint64(space.prices.columns.size)):
        reweigh(space.graph, space.search.completion, space.prices.columns.members[k])
    reprice_quiet(space.graph, space.search.quiet, space.prices.more_errors)
    space.is_priced = True


@inline
def doubt_observable(batch: Batch, shot: int, observable: int, odds: float) -> None:
    """Adds an independent reason for the observable to be wrong. Two wrongs make a right."""
    old, new = batch.flip_probabilities[shot, observable], min(odds / (1 + odds), 0.5)
    batch.flip_probabilities[shot, observable] = old + new - 2 * old * new


@inline
def start_answer(space: Workspace, batch: Batch, shot: int) -> None:
    """Starts from the baseline. Until the shot is finished, its probability of error holds its risk."""
    for k in range(space.prices.num_likely):
        outcome = int64(space.prices.likely[k])
        record_value(space.observables, batch, shot, outcome >> 2, outcome & 3)
    batch.converged[shot] = True
    batch.error_probabilities[shot] = math.log1p(space.prices.unseen_odds)
    if not space.wants_gaps:
        batch.error_probabilities[shot] += space.search.quiet.total
        return
    for outcome in space.prices.outcomes.unseen:
        index = outcome_index(space.observables, outcome >> 2, outcome & 3)
        for k in range(space.observables.starts[index], space.observables.starts[index + 1]):
            doubt_observable(batch, shot, space.observables.indices[k], odds_of(space.prices, outcome))


@inline
def read_sites(space: Workspace, batch: Batch, shot: int, bundle: int) -> None:
    """The defects are the checks that the baseline does not explain: those of one bundle, or of all for NONE."""
    sites, prices, given = space.sites, space.prices, batch.syndromes[shot]
    if len(sites.words):
        sites.words[len(sites.words) - 1] = 0
    for byte in range(len(given)):
        sites.syndrome[byte] = given[byte]
    for k in range(prices.num_likely):
        outcome = int64(prices.likely[k])
        for check in prices.outcomes.checks[outcome_index(space.observables, outcome >> 2, outcome & 3)]:
            sites.syndrome[check >> 3] ^= 1 << (check & 7)
    empty(sites.calm)
    add_cheapened(space.graph, prices, sites)
    if bundle != NONE:
        for word in range(len(sites.words)):
            sites.words[word] &= space.graph.parts.bundles[uint64(bundle), word]
    list_sites(space.graph, sites)
    if space.wants_gaps:
        add_quiet_parts(space.graph, sites)


@inline
def record_answer(space: Workspace, batch: Batch, shot: int) -> None:
    for mechanism in members_of(space.ranking.pool, ANSWER):
        outcome = int64(space.prices.representatives[mechanism])
        record_value(space.observables, batch, shot, outcome >> 2, outcome & 3)


@inline
def finish_answer(space: Workspace, batch: Batch, shot: int) -> None:
    """The risk is that of any part being wrong, which overstates it if several parts flip the same observables."""
    wrong, by_observable = min(-math.expm1(-batch.error_probabilities[shot]), space.most_doubt), 0.0
    for flipped in batch.flip_probabilities[shot]:
        by_observable += flipped
    if by_observable:
        wrong = min(wrong, by_observable)
    batch.error_probabilities[shot] = wrong if batch.converged[shot] else max(wrong, 0.5)
    batch.confidences[shot] = _confidence_of(batch.error_probabilities[shot])
