"""The odds that an answer is wrong are those of the rivals that were found, plus those of a rival that was not.

The logarithm of the second is a weighted sum of a few terms. The plain functions also take arrays of evidence, so that
benchmarks/rating.py fits the very formula that the kernels use.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from stim_gdsbp.ensemble.rating.evidence import CLUSTERS, LOOKUP, NO_RIVAL, Evidence
from stim_gdsbp.kernels.jit import inline, step

_LONGEST_LEAD = 30.0
_THRESHOLD = 0.15  # errors for each check
_LONGEST = 20  # a logical operator is taken to be no longer, as we may have missed a shorter one


class Weights(NamedTuple):
    blur: float
    clusters: np.ndarray
    lookup: np.ndarray
    legs: np.ndarray


def odds_of_rivals(evidence: Evidence, blur: float) -> Any:
    """A lead is less sure the more mechanisms two estimates differ in, as neither is quite the best of its class."""
    softened = evidence.rivals ** (1 / np.sqrt(1 + blur * np.maximum(evidence.distance - 2, 0)))
    return np.maximum(softened, np.exp(evidence.crowding))


@register_jitable
def protection(rate: Any, length: Any) -> Any:
    """About -2 ln(the logical error rate), from the distance and from how far the noise is below threshold."""
    return np.maximum(np.log(_THRESHOLD) - rate, 0) * np.minimum(length, _LONGEST)


def terms_of_clusters(evidence: Evidence) -> tuple[Any, ...]:
    return 1.0, evidence.gap, evidence.is_gap_wider


def terms_of_lookup(evidence: Evidence) -> tuple[Any, ...]:
    fewest = np.maximum(evidence.depth + 1, evidence.length - evidence.mechanisms)  # in a rival that it has not tried
    lead = fewest * evidence.weight / np.maximum(evidence.length, 1) - evidence.cost
    return 1.0, lead, evidence.rate, np.log1p(evidence.length), evidence.length % 2, evidence.is_sought


def terms_of_legs(evidence: Evidence) -> tuple[Any, ...]:
    lead, has_no_rival = np.minimum(evidence.lead, _LONGEST_LEAD), evidence.lead >= NO_RIVAL
    margin = np.maximum(evidence.weight - 2 * evidence.core, 0)  # a rival needs half of an operator
    return (
        1.0,
        np.sqrt(lead),
        np.minimum(lead / (evidence.weight + 1), 1.5),  # a rival that is a whole operator away says little
        np.log1p(evidence.votes),
        np.log1p(evidence.converged),
        np.log1p(evidence.cost / (evidence.weight + 1)),
        np.log1p(evidence.region),
        np.log1p(evidence.core),
        np.log1p(margin),
        np.log1p(evidence.depth),
        evidence.density,
        evidence.correlation**2,
        evidence.is_sought,
        np.log1p(evidence.cost),
        has_no_rival * np.minimum(evidence.core / (evidence.weight + 1), 2),
        has_no_rival * margin / 10,
        protection(evidence.rate, evidence.length) / 10,
    )


odds_found = inline(odds_of_rivals)
_of_clusters, _of_lookup, _of_legs = map(inline, (terms_of_clusters, terms_of_lookup, terms_of_legs))


@inline
def _weigh(terms: tuple[float, ...], weights: np.ndarray) -> float:
    total = 0.0
    for k in range(len(terms)):
        total += terms[k] * weights[k]
    return total


@step
def odds_unseen(evidence: Evidence, weights: Weights) -> float:
    if evidence.source == CLUSTERS:
        log_odds = _weigh(_of_clusters(evidence), weights.clusters)
    elif evidence.source == LOOKUP:
        log_odds = _weigh(_of_lookup(evidence), weights.lookup)
    else:
        log_odds = _weigh(_of_legs(evidence), weights.legs)
    return evidence.share * np.exp(min(log_odds, evidence.most_unseen))


@step
def odds_of_error(evidence: Evidence, weights: Weights) -> float:
    return odds_found(evidence, weights.blur) + odds_unseen(evidence, weights)
