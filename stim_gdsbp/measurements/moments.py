"""When was each flagged atom lost? Belief propagation weighs the moments of its life by the flags and the detectors.

Given a moment, some errors are coin tosses and the rest do not happen. An error's prior is half the chance that it is
such a coin toss, by all the evidence but that of its own detectors, which the decoder is about to use.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stim_gdsbp.kernels.index_set import IndexSet, empty, include
from stim_gdsbp.kernels.jit import inline, kernel, step
from stim_gdsbp.kernels.packed import Rows

_IMPOSSIBLE = 1e-20  # a likelihood, so that flags which contradict the circuit still get an answer
_LEAST = 1e-6  # of a factor that is later divided out
NEGLIGIBLE = 1e-10  # a probability


class Spans(NamedTuple):
    """Each life has some of these, and each is a range of that life's moments."""

    starts: np.ndarray  # by life
    subjects: np.ndarray  # the error that is then random, or the measurement that is then lost
    firsts: np.ndarray
    stops: np.ndarray


class Moments(NamedTuple):
    starts: np.ndarray  # by life, as is the next
    survivals: np.ndarray
    chances: np.ndarray
    partners: np.ndarray  # the moment of the atom that goes with it, or one past the last
    errors: Spans
    flags: Spans
    detectors: Rows  # by span of errors
    flag_probability: float
    trust: float  # the largest bias that a detector's evidence is given


@dataclass
class Beliefs:
    """A *bias* is 1 - 2p. All are as they were at the start between shots."""

    moments: Moments
    suspects: Rows  # by measurement: the lives that its flag bears on
    lives: IndexSet
    touched: IndexSet  # errors
    biases: np.ndarray  # by error
    supports: np.ndarray  # by moment: what its life's evidence says for it, to its partner
    usual_supports: np.ndarray
    absences: np.ndarray  # by measurement: the product of its lives' `innocences`
    innocences: np.ndarray  # by span of flags: the chance that the atom is there, without this flag
    flag_factors: np.ndarray
    error_factors: np.ndarray  # by span of errors, as is the next
    priors: np.ndarray
    messages: np.ndarray  # by entry of `detectors`: the error's bias, without that detector
    ratios: np.ndarray  # beside it: the detector's odds for the error
    weights: np.ndarray  # these three are for one life, by moment
    before: np.ndarray
    after: np.ndarray


@inline
def _multiply(beliefs: Beliefs, spans: Spans, span: int, factor: float) -> None:
    logarithm = math.log(factor)
    beliefs.weights[spans.firsts[span]] += logarithm
    beliefs.weights[spans.stops[span]] -= logarithm


@inline
def _chance_without(beliefs: Beliefs, spans: Spans, span: int, factor: float) -> float:
    """That the atom went in the span, without the span's own evidence."""
    first, stop = spans.firsts[span], spans.stops[span]
    inside = max(beliefs.before[stop] - beliefs.before[first], 0) / factor
    return inside / (inside + beliefs.before[first] + beliefs.after[stop])


@inline
def _hear(beliefs: Beliefs, life: int, lost: np.ndarray, parities: np.ndarray, uses_detectors: bool) -> None:
    moments, flags, errors = beliefs.moments, beliefs.moments.flags, beliefs.moments.errors
    for moment in range(moments.starts[life + 1] - moments.starts[life] + 1):
        beliefs.weights[moment] = 0
    for span in range(flags.starts[life], flags.starts[life + 1]):
        factor = max(1 - moments.flag_probability, _IMPOSSIBLE**2)
        if lost[flags.subjects[span]]:
            factor = 1 / max(1 - beliefs.absences[flags.subjects[span]] / beliefs.innocences[span], _IMPOSSIBLE)
        beliefs.flag_factors[span] = factor
        _multiply(beliefs, flags, span, factor)
    for span in range(errors.starts[life], errors.starts[life + 1]):
        odds = 1.0
        for edge in range(moments.detectors.starts[span], moments.detectors.starts[span + 1]):
            bias = parities[moments.detectors.values[edge]] / beliefs.messages[edge] * moments.trust * uses_detectors
            beliefs.ratios[edge] = (1 - bias) / (1 + bias)
            odds *= beliefs.ratios[edge]
        beliefs.error_factors[span] = (1 + min(odds, 1 / _LEAST)) / 2
        _multiply(beliefs, errors, span, beliefs.error_factors[span])


@inline
def _weigh(beliefs: Beliefs, life: int) -> None:
    moments, weights, before, after = beliefs.moments, beliefs.weights, beliefs.before, beliefs.after
    first, count = moments.starts[life], moments.starts[life + 1] - moments.starts[life]
    largest = total = 0.0
    for moment in range(count):
        weights[moment] = total = total + weights[moment]
        largest = max(largest, total)
    after[count] = max(moments.survivals[life] * math.exp(-largest), _IMPOSSIBLE**10)
    for moment in range(count - 1, -1, -1):
        beliefs.supports[first + moment] = likelihood = math.exp(weights[moment] - largest)
        weights[moment] = (
            likelihood * moments.chances[first + moment] * beliefs.supports[moments.partners[first + moment]]
        )
        after[moment] = after[moment + 1] + weights[moment]
    for moment in range(count):
        before[moment + 1] = before[moment] + weights[moment]
        beliefs.supports[first + moment] /= max(before[moment] + after[moment + 1], after[0] * _IMPOSSIBLE)


@inline
def _tell(beliefs: Beliefs, life: int, lost: np.ndarray, parities: np.ndarray) -> None:
    moments, flags, errors = beliefs.moments, beliefs.moments.flags, beliefs.moments.errors
    for span in range(flags.starts[life], flags.starts[life + 1]):
        if lost[flags.subjects[span]]:
            innocence = max(1 - _chance_without(beliefs, flags, span, beliefs.flag_factors[span]), _LEAST)
            beliefs.absences[flags.subjects[span]] *= innocence / beliefs.innocences[span]
            beliefs.innocences[span] = innocence
    for span in range(errors.starts[life], errors.starts[life + 1]):
        prior = beliefs.priors[span] = _chance_without(beliefs, errors, span, beliefs.error_factors[span]) / 2
        odds = prior / (1 - prior) * (2 * beliefs.error_factors[span] - 1)
        for edge in range(moments.detectors.starts[span], moments.detectors.starts[span + 1]):
            bias = (beliefs.ratios[edge] - odds) / (beliefs.ratios[edge] + odds)
            bias = math.copysign(max(abs(bias), _LEAST), bias)
            parities[moments.detectors.values[edge]] *= bias / beliefs.messages[edge]
            beliefs.messages[edge] = bias


@step
def _sweep(beliefs: Beliefs, lost: np.ndarray, parities: np.ndarray, uses_detectors: bool) -> None:
    for life in beliefs.lives.members[: beliefs.lives.size]:
        _hear(beliefs, life, lost, parities, uses_detectors)
        _weigh(beliefs, life)
        _tell(beliefs, life, lost, parities)


@inline
def _conclude(beliefs: Beliefs, life: int, is_usual: bool) -> None:
    moments, flags, errors = beliefs.moments, beliefs.moments.flags, beliefs.moments.errors
    for span in range(errors.starts[life], errors.starts[life + 1]):
        if beliefs.priors[span] > NEGLIGIBLE:
            include(beliefs.touched, errors.subjects[span])
            beliefs.biases[errors.subjects[span]] *= 1 - 2 * beliefs.priors[span]
        for edge in range(moments.detectors.starts[span], moments.detectors.starts[span + 1]):
            beliefs.messages[edge] = 1
    for span in range(flags.starts[life], flags.starts[life + 1]):
        beliefs.absences[flags.subjects[span]] = beliefs.innocences[span] = 1
    for moment in range(moments.starts[life], moments.starts[life + 1]):
        if is_usual:
            beliefs.usual_supports[moment] = beliefs.supports[moment]
        beliefs.supports[moment] = beliefs.usual_supports[moment]


@kernel
def infer(
    beliefs: Beliefs,
    lost: np.ndarray,
    parities: np.ndarray,
    sweeps: int,
    starts: np.ndarray,
    errors: np.ndarray,
    probabilities: np.ndarray,
) -> None:
    """Fills the last three, a sparse matrix with a row per shot, with what the flagged lives add to each error.

    `parities` has the bias of each detector's event plus the circuit's other noise, and is used up. If `beliefs.lives`
    is not empty, the first shot has no flags, and sets the usual supports of those lives.
    """
    count = starts[0] = 0
    for shot in range(len(lost)):
        is_usual = beliefs.lives.size > 0
        for measurement in range(lost.shape[1]):
            if lost[shot, measurement]:
                for life in beliefs.suspects[measurement]:
                    include(beliefs.lives, life)
        for life in beliefs.lives.members[: beliefs.lives.size]:
            for moment in range(beliefs.moments.starts[life], beliefs.moments.starts[life + 1]):
                beliefs.supports[moment] = 1
        for sweep in range(sweeps + 1):
            _sweep(beliefs, lost[shot], parities[shot], sweep > 0 and not is_usual)
        for life in beliefs.lives.members[: beliefs.lives.size]:
            _conclude(beliefs, life, is_usual)
        for error in beliefs.touched.members[: beliefs.touched.size]:
            errors[count], probabilities[count], count = error, (1 - beliefs.biases[error]) / 2, count + 1
            beliefs.biases[error] = 1
        starts[shot + 1] = count
        empty(beliefs.lives)
        empty(beliefs.touched)
