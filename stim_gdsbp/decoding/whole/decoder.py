"""Decodes whole shots on one matrix: works out each shot's priors, and hands chunks of shots to an engine."""

import hashlib
import threading
from collections.abc import Iterable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from stim_gdsbp.decoding.algorithms import MBP, Algorithm, Ensemble
from stim_gdsbp.decoding.inputs.own_priors import OwnProbabilities
from stim_gdsbp.decoding.inputs.priors import Priors, weigh
from stim_gdsbp.decoding.inputs.shots import bits_at
from stim_gdsbp.decoding.whole.impossible import Verdicts, alarm_for_shots
from stim_gdsbp.decoding.whole.mismatch import LIKELY, Mismatch
from stim_gdsbp.ensemble.engine import EnsembleEngine
from stim_gdsbp.ensemble.projected import engine_for
from stim_gdsbp.ensemble.settings import settings_for
from stim_gdsbp.kernels.engine import Engine, check_stop, in_full
from stim_gdsbp.mbp.engine import MBPEngine
from stim_gdsbp.model.dem import read_errors
from stim_gdsbp.model.explain import Explainer
from stim_gdsbp.model.matrix import GDSMatrix, model_of, nodes_of

_MOST_SHOTS = 8192
_MOST_ENTRIES = 1 << 22  # shots times nodes, in a chunk that holds something for each


class Request(NamedTuple):
    """What to report beside the predictions."""

    estimates: bool = False
    posteriors: bool = False
    weights: bool = False
    stop: threading.Event | None = None
    gaps: bool = False


class Answers(NamedTuple):
    """One row per shot. What was not asked for has no columns, or is zero."""

    predictions: np.ndarray  # bit-packed
    converged: np.ndarray
    iterations: np.ndarray
    confidences: np.ndarray
    weights: np.ndarray
    alphas: np.ndarray
    estimates: np.ndarray
    posteriors: np.ndarray
    error_probabilities: np.ndarray
    flip_probabilities: np.ndarray  # that each observable is wrong


class Explanation(NamedTuple):
    answers: Answers
    shots: np.ndarray
    instructions: np.ndarray  # beside `shots`, ascending within each


class AsWindow(NamedTuple):
    """What a decoder must know if its matrix is that of a window."""

    open_errors: np.ndarray  # marks the instructions that flip further detectors, which have been cut off
    num_due: int  # the first so many detectors are in the rounds that it commits
    engines: dict[bytes, Engine]  # windows that are alike share one, which keeps the CPU's cache warm
    preferences: np.ndarray | None  # as in `Problem`


def joined(parts: Iterable[Answers], num_shots: int) -> Answers:
    """Takes the parts one at a time, so that memory follows the size of the result."""
    whole, start = None, 0
    for part in parts:
        count = len(part.converged)
        if whole is None:
            if count == num_shots:
                whole = part
                continue
            whole = Answers(*(np.empty((num_shots, *field.shape[1:]), field.dtype) for field in part))
        for field, values in zip(whole, part):
            field[start : start + count] = values
        start += count
    assert whole is not None
    return whole


def _engine_for(algorithm: Algorithm, matrix: GDSMatrix, priors: np.ndarray, window: AsWindow | None) -> Engine:
    if isinstance(algorithm, Ensemble):
        settings = settings_for(algorithm.preset, float(algorithm.effort), algorithm.seed)
        if window is None:
            return engine_for(matrix, settings, priors)
        return EnsembleEngine(matrix, settings, priors, window.open_errors, window.num_due)
    is_whole_model = nodes_of(matrix).origin is not None and window is None
    return MBPEngine(
        matrix,
        priors,
        alphas=[algorithm.alpha] if isinstance(algorithm, MBP) else algorithm.alphas,
        max_iterations=algorithm.max_iterations,
        serial=algorithm.schedule == "serial",
        stall_tolerance=0.0 if isinstance(algorithm, MBP) else algorithm.stall_tolerance,
        leave_traps=not isinstance(algorithm, MBP) and algorithm.leave_traps,
        for_predictions=is_whole_model and matrix.num_observables > 0,
    )


def _likeness(matrix: GDSMatrix, priors: np.ndarray, window: AsWindow) -> bytes:
    """Equal for windows that differ only in how their errors are split into instructions, and so in rounding."""
    nodes = nodes_of(matrix)
    assert nodes.origin is not None
    is_open = np.isin(nodes.origin.mechanism_of_outcome, nodes.origin.mechanism_of_instruction[window.open_errors])
    sizes = np.array([matrix.num_checks, matrix.num_quaternary, window.num_due], np.int64)
    mantissas, exponents = np.frexp(priors)
    parts = sizes, nodes.outcomes.keys, mantissas.astype(np.float32), exponents, is_open
    return hashlib.sha256(b"|".join(part.tobytes() for part in parts)).digest()


class WholeDecoder:
    def __init__(self, matrix: GDSMatrix, algorithm: Algorithm, window: AsWindow | None = None) -> None:
        self.matrix = matrix
        self.num_detectors, self.num_observables = matrix.num_checks, matrix.num_observables
        self._origin = nodes_of(matrix).origin
        self.num_errors = None if self._origin is None else len(self._origin.probabilities)
        self._heralds, self._preferences = matrix.heralds, window and window.preferences
        self._not_heralds = np.packbits(np.bincount(self._heralds, minlength=matrix.num_checks) == 0, bitorder="little")
        self._priors = Priors(matrix, getattr(algorithm, "fixed_prior", None))
        engines, name = (window.engines, _likeness(matrix, self._priors.shared, window)) if window else ({}, b"")
        self.engine = engines.get(name) or _engine_for(algorithm, matrix, self._priors.shared, window)
        engines[name] = self.engine
        # With no shots this only compiles, which sinter then leaves out of its timing.
        self.engine.run(self.engine.new_batch(np.zeros((0, len(self._not_heralds)))), None, None)
        self._quiet_answer: dict[Request, Answers] = {}
        self.verdicts = Verdicts(matrix, algorithm, self._priors.shared[0])
        self._alarm = alarm_for_shots(has_windows=False) if window is None else None  # windows share their own

    def mismatch(self) -> Mismatch | None:
        if self._origin is None or self._origin.probabilities.max(initial=0) < LIKELY:
            return None
        return Mismatch(read_errors(model_of(self.matrix)[0]), np.arange(self.num_detectors))

    def _chunks(self, shots: int, by_node: bool) -> list[slice]:
        size = _MOST_SHOTS
        if by_node:
            size = min(size, max(16, _MOST_ENTRIES // (1 + self._priors.shared.shape[1] + (self.num_errors or 0))))
        return [slice(start, start + size) for start in range(0, max(shots, 1), size)]

    def decode(self, shots: np.ndarray, own: OwnProbabilities | None, request: Request) -> Answers:
        by_node = request.estimates or (own is not None and own.dense is not None)
        by_node |= isinstance(self.engine, MBPEngine) and (own is not None or len(self._heralds) > 0)
        chunks = self._chunks(len(shots), by_node)
        if own is None:
            parts = (self._decode_quiet_shots_once(shots[chunk], request) for chunk in chunks)
        else:
            parts = (self._decode_chunk(shots[chunk], own.of_shots(chunk), request) for chunk in chunks)
        answers = joined(parts, len(shots))
        if self._alarm and not self._alarm.has_sounded and self.any_impossible(shots, own, ~answers.converged):
            self._alarm.sound()
        return answers

    def any_impossible(self, shots: np.ndarray, own: OwnProbabilities | None, has_failed: np.ndarray) -> bool:
        if not has_failed.any():
            return False
        failed = np.flatnonzero(has_failed)

        def own_priors(row: int) -> np.ndarray:
            one = failed[row : row + 1]
            return self._priors.of_one_shot(shots[one], own and own.of_shots(one))

        are_shared = own is None and not len(self._heralds)
        return self.verdicts.any_impossible(shots[failed] & self._not_heralds, None if are_shared else own_priors)

    def _decode_quiet_shots_once(self, shots: np.ndarray, request: Request) -> Answers:
        is_loud = shots.any(axis=1)
        if is_loud.all():
            return self._decode_chunk(shots, None, request)
        kind = request._replace(stop=None)
        if kind not in self._quiet_answer:
            self._quiet_answer[kind] = self._decode_chunk(np.zeros_like(shots[:1]), None, request)
        both = zip(self._quiet_answer[kind], self._decode_chunk(shots[is_loud], None, request))
        rows = np.cumsum(is_loud) * is_loud
        return Answers(*(np.concatenate(fields)[rows] for fields in both))

    def _decode_chunk(self, shots: np.ndarray, own: OwnProbabilities | None, request: Request) -> Answers:
        check_stop(request.stop)
        changes = partial(self._priors.changes, shots, own) if own is not None or len(self._heralds) else None
        batch = self.engine.new_batch(shots & self._not_heralds, request.estimates, request.posteriors, request.gaps)
        weights = np.zeros(len(shots))
        if len(shots):
            self.engine.run(batch, changes, request.stop)
            if request.weights:
                for rows, priors in in_full(changes, self._priors.shared):
                    weights[rows] = weigh(priors, batch.estimates[rows], are_products=self._origin is not None)
        return Answers(
            batch.predictions,
            batch.converged,
            batch.iterations,
            batch.confidences,
            weights,
            batch.alphas,
            batch.estimates,
            batch.posteriors,
            batch.error_probabilities,
            batch.flip_probabilities,
        )

    def explain(self, shots: np.ndarray, own: OwnProbabilities | None, request: Request) -> Explanation:
        """Decodes, and also lists the error instructions that each shot's estimate stands for."""
        assert self._origin is not None
        parts, rows, instructions = [], [], []
        for chunk in self._chunks(len(shots), True):
            some = own and own.of_shots(chunk)
            answers = self.decode(shots[chunk], some, request._replace(estimates=True))
            explainer = self.explainer
            if some is not None:
                explainer = Explainer(
                    self._origin, some.in_full(self._origin.probabilities).T.copy(), self._preferences
                )
            found = explainer.explain(answers.estimates, bits_at(shots[chunk], self._heralds).T)
            parts.append(answers._replace(estimates=answers.estimates[:, :0].copy()))
            rows.append(found[0] + chunk.start)
            instructions.append(found[1])
        return Explanation(joined(parts, len(shots)), np.concatenate(rows), np.concatenate(instructions))

    @cached_property
    def explainer(self) -> Explainer:
        assert self._origin is not None
        return Explainer(self._origin, self._origin.probabilities[:, None], self._preferences)
