"""Fits an error model to detection events."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import stim
from scipy.special import xlogy

from stim_gdsbp.fitting.correlations import PairCounts
from stim_gdsbp.fitting.effects import Effects
from stim_gdsbp.fitting.events import Batches, batches_of, notes_on_periods, overall_scale, screen
from stim_gdsbp.fitting.exclusive import Exclusions, HeraldedLikelihood
from stim_gdsbp.fitting.likelihood import Likelihood
from stim_gdsbp.fitting.mechanisms import Mechanisms, check_source, mechanisms_of
from stim_gdsbp.fitting.operations import FittedOperation, fit_operations
from stim_gdsbp.fitting.result import ErrorModelFit
from stim_gdsbp.operations.text import exact_text

_HELD_OUT = 10  # one shot in so many
_LIKELY_CASE = 0.02  # two such errors come together about as often as a good gate fails
_SURPRISE = 10.0  # nats by which the model may predict an observable worse than its mere frequency does

Progress = Callable[[str, float], None]  # takes a stage, and the fraction of it that is done


def fit_error_model(
    source: stim.Circuit | stim.DetectorErrorModel,
    shots: Any,
    observables: Any = None,
    *,
    bit_packed_shots: bool = False,
    bit_packed_observables: bool = False,
    trust_shots: bool = False,
) -> ErrorModelFit:
    """Learns the noise of a device from its detection events, and returns an `ErrorModelFit`.

    >>> device = stim.Circuit("X_ERROR(0.1) 0 \\n M 0 \\n DETECTOR rec[-1]")
    >>> shots = device.compile_detector_sampler(seed=1).sample(100_000)
    >>> round(fit_error_model(device.without_noise(), shots).dem[0].args_copy()[0], 2)
    0.1

    Args:
        source: A Stim circuit or a detector error model. Its noise is only the starting point. In a circuit with
            none, every gate, measurement, reset and idle qubit gets a generic channel.
        shots: Detection events with one row per shot, dense or scipy.sparse. They are read a batch at a time, so a
            `numpy.memmap` may be larger than memory.
        observables: The true flip of each observable, with one row per shot. They are needed only to learn errors
            that differ in nothing but the observables that they flip.
        bit_packed_shots: The shots have 8 detectors per byte, lowest bit first, as Stim packs them.
        bit_packed_observables: The observables are packed in the same way.
        trust_shots: Fit detectors that fire in about half of the shots, which are otherwise taken for a mistake.
    """
    check_source(source)
    batches = batches_of(source, shots, observables, (bit_packed_shots, bit_packed_observables))
    fit = fit_batches(mechanisms_of(source), batches, lambda stage, fraction: None, trust_shots)
    for note in fit.notes:
        warnings.warn(note, stacklevel=2)
    return fit


class _Tables(NamedTuple):
    """All that is kept of the shots."""

    likelihood: Likelihood
    counts: np.ndarray
    held_out: np.ndarray  # the part of the counts that comes from held-out shots
    pairs: PairCounts


def fit_batches(mechanisms: Mechanisms, batches: Batches, progress: Progress, trust_shots: bool) -> ErrorModelFit:
    width = mechanisms.symptoms.detectors.shape[1]
    events, shots = _count_events(batches)
    is_usable, notes = screen(mechanisms, events, shots, trust_shots)
    notes += notes_on_periods(next(iter(batches()))[:, :width]) + _notes_on_chains(mechanisms)
    exclusions = Exclusions(mechanisms.heralded, len(mechanisms.symptoms))
    columns, scale = np.flatnonzero(is_usable), overall_scale(mechanisms, events, shots)
    is_detector = columns < width
    tables = _tabulate(mechanisms, exclusions, batches, columns, lambda done: progress("counting", done / shots))
    likelihood, counts, held_out, pairs = tables

    def trained() -> Effects:
        effects = Effects(mechanisms, scale)
        effects.fit(likelihood, counts - held_out, functools.partial(progress, "fitting"))
        return effects

    def score(strengths: np.ndarray) -> float:
        total = likelihood.evaluate(strengths, held_out)[0][is_detector].sum()
        return float(total / (shots // _HELD_OUT)) if shots >= _HELD_OUT else math.nan

    effects = trained()
    if _are_unrelated(likelihood.evaluate(effects.strengths(), counts)[0][~is_detector], counts[~is_detector]):
        notes.append(
            "The observables do not go with the detection events, so the fit left them out. Check that they are flips, "
            "and not raw outcomes, and that they are in the order of the shots."
        )
        counts[~is_detector] = held_out[~is_detector] = 0
        effects = trained()
    scores = score(effects.strengths()), score(scale * mechanisms.start)
    effects.fit(likelihood, counts, functools.partial(progress, "adding the held-out shots"))
    strengths, learned = effects.strengths(), effects.learned()

    independent = exclusions.flips(mechanisms.symptoms.detectors), exclusions.strengths(strengths)[0]
    correlations, share = pairs.left_out(*independent, events / shots, shots, is_usable)
    if share > 0.5:
        notes.append(
            "The model gets more of the correlation between detectors wrong than right. Are the shots raw "
            "measurements, or from another circuit, or in another order or format?"
        )
    if effects.share_from_shots(shots) < 0.5:
        notes.append(
            "The shots are too few to tell most operations from others of their kind, so the model stays near "
            "its starting point, apart from its overall rates. Give more shots."
        )
    is_hidden = (mechanisms.symptoms.weights == 0) & (strengths > 0)
    if mechanisms.symptoms.observables[np.flatnonzero(is_hidden)].nnz and not counts[~is_detector].any():
        notes.append(
            "Some errors flip an observable but no detector, so their rates are only a guess from those of other "
            "errors. Give the observables to learn them."
        )
    operations: tuple[FittedOperation, ...] = ()
    widening, report = 1.0, functools.partial(progress, "rating the operations")
    if mechanisms.circuit:
        operations, widening = fit_operations(mechanisms, mechanisms.circuit, learned, likelihood, counts, report)
    fit = ErrorModelFit(
        dem=mechanisms.template.model(strengths),
        operations=operations,
        widening=widening,
        shots=shots,
        held_out_shots=shots // _HELD_OUT,
        log_likelihood=scores[0],
        start_log_likelihood=scores[1],
        correlations=correlations,
        notes=tuple(notes),
    )
    # These are not public arguments.
    vars(fit).update(_learned=learned, _fingerprints=np.sort(mechanisms.fingerprints), _is_old=False)
    vars(fit).update(_source=exact_text(mechanisms.circuit.source) if mechanisms.circuit else None)
    return fit


def _notes_on_chains(mechanisms: Mechanisms) -> list[str]:
    kinds = mechanisms.circuit.kinds if mechanisms.circuit else ()
    if any(fault.channel == "ELSE_CORRELATED_ERROR" and strength > 2 * _LIKELY_CASE for fault, strength in kinds):
        return [
            "The cases of a chain of correlated errors exclude each other, but the fit takes them as independent. "
            "With cases this likely, the rates of the operations near them can be off."
        ]
    return []


def _count_events(batches: Batches) -> tuple[np.ndarray, int]:
    events, shots = np.zeros(1, np.int64), 0
    for batch in batches():
        events, shots = events + batch.sum(axis=0, dtype=np.int64), shots + len(batch)
    if not shots:
        raise ValueError("There are no shots, so there is nothing to fit.")
    return events, shots


def _tabulate(
    mechanisms: Mechanisms, exclusions: Exclusions, batches: Batches, columns: np.ndarray, report: Callable[[int], None]
) -> _Tables:
    given = mechanisms.flips[:, columns], mechanisms.start
    likelihood = HeraldedLikelihood(*given, exclusions) if len(mechanisms.heralded) else Likelihood(*given)
    pairs = PairCounts(mechanisms.symptoms.detectors.shape[1])
    counts, held_out, done = likelihood.no_counts(), likelihood.no_counts(), 0
    for batch in batches():
        pairs.add(batch)
        usable = batch.take(columns, axis=1)
        likelihood.add_counts(counts, usable)
        likelihood.add_counts(held_out, usable[-(done + 1) % _HELD_OUT :: _HELD_OUT])
        done += len(batch)
        report(done)
    return _Tables(likelihood, counts, held_out, pairs)


def _are_unrelated(terms: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the model predicts the observables worse than their frequencies alone do."""
    outcomes = counts.reshape(len(counts), 2, counts.shape[1] // 2).sum(axis=2)
    by_frequency = xlogy(outcomes, outcomes / outcomes.sum(axis=1, keepdims=True)).sum()
    return bool(terms.sum() < by_frequency - _SURPRISE * len(counts))
