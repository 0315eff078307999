"""What is done once for each shot: weighing the model, reading the syndrome, and writing the answer."""

import math
from typing import Any, NamedTuple

import numpy as np

from stim_gdsbp.ensemble.costs import DETOUR, Costs, Outcomes, fill_costs
from stim_gdsbp.ensemble.forcing import list_outsiders
from stim_gdsbp.ensemble.gap import Paths, find_lightest, find_paths
from stim_gdsbp.ensemble.graph import NONE, WEIGHT_UNIT, Graph, Mechanisms, Parts
from stim_gdsbp.ensemble.quiet import find_quiet_risks
from stim_gdsbp.ensemble.settings import Settings
from stim_gdsbp.ensemble.shortcut import gaps_for
from stim_gdsbp.ensemble.splitting import Groups
from stim_gdsbp.ensemble.state import Search
from stim_gdsbp.ensemble.summing import Sums
from stim_gdsbp.kernels.batch import Batch, Observables, outcome_index, record_value
from stim_gdsbp.kernels.jit import inline, int64, step, uint64

_LEAST_PROBABILITY = 1 / (1 + math.exp(30))


class Model(NamedTuple):
    graph: Graph
    mechanisms: Mechanisms
    parts: Parts
    outcomes: Outcomes
    observables: Observables
    priors: np.ndarray  # (nodes, 4), for shots that have none of their own


class Workspace(NamedTuple):
    """With the batch, all that is needed to resume."""

    progress: np.ndarray
    words: np.ndarray  # the shot's syndrome
    syndrome: np.ndarray  # the same memory, as bytes
    fired: np.ndarray  # the shot's defects, part by part
    spare: np.ndarray  # as long
    part_starts: np.ndarray
    quiet_risks: np.ndarray  # by part, as is the next
    has_cheap_logical: np.ndarray
    costs: Costs
    paths: Paths
    groups: Groups
    search: Search
    sums: Sums


def confidence_of(error_probability: Any) -> Any:
    """The log-odds of being right, from 0 to 30, for a number or an array."""
    wrong = np.minimum(np.maximum(error_probability, _LEAST_PROBABILITY / 2), 0.5)
    return np.minimum(np.log((1 - wrong) / wrong), 30.0)


_confidence_of = inline(confidence_of)


@step
def survey(model: Model, settings: Settings, space: Workspace, priors: np.ndarray, is_first: bool) -> None:
    """Works out all that depends on the priors and not on the defects. The first call must have the model's own."""
    graph, parts, search, paths = model.graph, model.parts, space.search, space.paths
    costs, weights, completion = space.costs.by_mechanism, search.weights, search.completion
    fill_costs(model.outcomes, priors, space.costs, weights)
    surcharge, starts = int(settings.outside_doubt * WEIGHT_UNIT), graph.column_starts
    for column in range(len(weights)):
        completion.resting_doubts[column] = weights[column] + surcharge * int64(starts[column + 1] - starts[column])
    for column in range(len(weights)):
        completion.doubts[column] = completion.resting_doubts[column]
    list_outsiders(graph, weights, settings, search.forcing)
    if is_first:
        find_lightest(graph, parts, weights, completion.clusters, paths)
    heaviest = 0
    for part in range(len(parts.has_gap)):
        heaviest = max(heaviest, paths.lightest[part] * parts.has_gap[part])
    find_paths(graph, parts, weights, completion.clusters, paths, gaps_for(settings, heaviest)[1])
    find_quiet_risks(graph, parts, costs, settings, search, paths, space.has_cheap_logical, space.quiet_risks)


@inline
def start_shot(model: Model, space: Workspace, batch: Batch, shot: int) -> None:
    """Starts the answer from the baseline."""
    for outcome in space.costs.likely[1 : 1 + space.costs.likely[0]]:
        record_value(model.observables, batch, shot, outcome >> 2, outcome & 3)
    batch.converged[shot] = True
    batch.confidences[shot] = math.log1p(space.costs.unseen_odds[0]) + space.quiet_risks[-1]


@inline
def read_syndrome(model: Model, space: Workspace, batch: Batch, shot: int, bundle: int) -> None:
    """Leaves in `words` the checks that the baseline does not explain: those of one bundle, or of all for NONE."""
    syndrome, given, outcomes, likely = space.syndrome, batch.syndromes[shot], model.outcomes, space.costs.likely
    for byte in range(len(given)):
        syndrome[byte] = given[byte]
    for outcome in likely[1 : 1 + likely[0]]:
        index = outcome_index(model.observables, outcome >> 2, outcome & 3)
        for check in outcomes.checks[outcomes.check_starts[index] : outcomes.check_starts[index + 1]]:
            syndrome[check >> 3] ^= 1 << (check & 7)
    for word in range(len(space.words) * (bundle != NONE)):
        space.words[word] &= model.parts.bundles[uint64(bundle), word]


@inline
def record(model: Model, space: Workspace, batch: Batch, shot: int, mechanism: int) -> None:
    representatives = space.costs.representatives
    while True:
        outcome = int64(representatives[mechanism])
        link = outcome - DETOUR
        if link >= 0:
            outcome = int64(representatives[link])
        record_value(model.observables, batch, shot, outcome >> 2, outcome & 3)
        if link < 0:
            return
        mechanism ^= int64(model.mechanisms.columns[link, 0] ^ model.mechanisms.columns[link, 1])


@inline
def record_odds(space: Workspace, batch: Batch, shot: int, part: int, odds: float) -> None:
    """Until the shot is finished, its confidence holds -ln(P(its prediction is right))."""
    batch.confidences[shot] += max(math.log1p(odds) - space.quiet_risks[part], 0)


@inline
def finish_shot(batch: Batch, shot: int) -> None:
    wrong = -math.expm1(-batch.confidences[shot])
    batch.error_probabilities[shot] = wrong if batch.converged[shot] else max(wrong, 0.5)
    batch.confidences[shot] = _confidence_of(batch.error_probabilities[shot])
