"""Maps the ensemble's log-odds, in order, to those that labelled shots bear out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from stim_gdsbp.decoding.inputs.shots import unpack
from stim_gdsbp.decoding.whole.decoder import Answers
from stim_gdsbp.ensemble.shot import confidence_of

_LEAST_ERRORS = 20
_ERRORS_PER_PIECE = 50
_MOST_PIECES = 8
_LEAST_SLOPE = 0.02  # so that no two log-odds become equal
_STIFFNESS = 2.0  # the log-likelihood that it costs for two neighbouring slopes to differ by 1


def log_odds_of_being_right(probabilities: np.ndarray) -> np.ndarray:
    wrong = np.clip(probabilities, np.finfo(float).tiny, 1 - np.finfo(float).eps)
    return np.log1p(-wrong) - np.log(wrong)


@dataclass(frozen=True)
class Curve:
    """A rising function of log-odds, in straight pieces."""

    offset: float
    knots: tuple[float, ...]
    slopes: tuple[float, ...]  # one more than the knots

    def __call__(self, probabilities: np.ndarray) -> np.ndarray:
        mapped = expit(-self.offset - _pieces(log_odds_of_being_right(probabilities), self.knots) @ self.slopes)
        return np.where(probabilities > 0, np.maximum(mapped, np.finfo(float).tiny), 0)


def _pieces(log_odds: np.ndarray, knots: tuple[float, ...]) -> np.ndarray:
    """Along a new last axis: how far each piece reaches from 0 towards the log-odds."""
    low, high = np.array([-np.inf, *knots]), np.array([*knots, np.inf])
    return np.clip(log_odds[..., None], low, high) - np.clip(0, low, high)


def checked_observables(observables: Any, shots: int, count: int, bit_packed: bool) -> np.ndarray:
    flips = np.asarray(observables)
    flips = flips[:, None] if flips.ndim == 1 else flips
    shape = shots, (count + 7) // 8 if bit_packed else count
    if flips.shape != shape:
        raise ValueError(
            f"observables needs a row for each shot, so shape {shape}, but has shape {flips.shape}. "
            "If it is bit-packed, and only then, pass bit_packed_observables=True."
        )
    if flips.dtype.kind not in "biuf" or not np.isin(flips, np.arange(256 if bit_packed else 2)).all():
        raise ValueError("observables must hold only 0 and 1, or else bytes with bit_packed_observables=True.")
    return unpack(flips.astype(np.uint8), count) if bit_packed else flips


def fit_curve(probabilities: np.ndarray, is_wrong: np.ndarray) -> Curve:
    """By maximum likelihood, with about as many errors in each piece."""
    from scipy.optimize import minimize  # slow to import, and seldom needed

    log_odds, is_wrong = log_odds_of_being_right(probabilities[probabilities > 0]), is_wrong[probabilities > 0]
    errors = int(is_wrong.sum())
    if errors < _LEAST_ERRORS:
        raise ValueError(
            f"Calibration needs at least {_LEAST_ERRORS} logical errors, but these shots have too few: {errors}. "
            "Give more shots, or noisier ones."
        )
    # Postselection looks at the surest shots, so each piece towards them has half the errors of the last.
    count = min(int(np.log2(errors / _ERRORS_PER_PIECE)), _MOST_PIECES - 1)
    knots = tuple(np.unique(np.quantile(log_odds[is_wrong], 1 - 0.5 ** np.arange(1, count + 1))).tolist())
    values, group = np.unique(log_odds.round(2), return_inverse=True)
    shots, wrong = np.bincount(group), np.bincount(group, is_wrong)
    design = np.column_stack([np.ones(len(values)), _pieces(values, knots)])
    bends = np.diff(np.eye(design.shape[1])[1:], axis=0)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        fitted, bent = design @ weights, bends @ weights
        value = shots @ np.logaddexp(0, -fitted) + wrong @ fitted + _STIFFNESS * bent @ bent
        return value, design.T @ (wrong - shots * expit(-fitted)) + 2 * _STIFFNESS * bends.T @ bent

    start, bounds = [0, *[1] * (len(knots) + 1)], [(None, None), *[(_LEAST_SLOPE, None)] * (len(knots) + 1)]
    offset, *slopes = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x.tolist()
    return Curve(offset, knots, tuple(slopes))


@dataclass(frozen=True)
class Calibration:
    """A curve for each kind of probability, since asking for gaps changes a shot's."""

    plain: Curve
    with_gaps: Curve | None = None
    of_observables: Curve | None = None

    def apply(self, answers: Answers) -> Answers:
        curve, by_observable = self.plain, answers.flip_probabilities
        if by_observable.size and self.with_gaps and self.of_observables:
            curve, by_observable = self.with_gaps, self.of_observables(by_observable)
        wrong = curve(answers.error_probabilities)
        wrong = np.where(answers.converged, wrong, np.maximum(wrong, 0.5))
        return answers._replace(
            error_probabilities=wrong, confidences=confidence_of(wrong), flip_probabilities=by_observable
        )


def fit_calibration(plain: Answers, with_gaps: Answers, actual: np.ndarray) -> Calibration:
    is_wrong = unpack(plain.predictions, actual.shape[1]) != actual
    first, second = (fit_curve(answers.error_probabilities, is_wrong.any(axis=1)) for answers in (plain, with_gaps))
    return Calibration(first, second, fit_curve(with_gaps.flip_probabilities, is_wrong))
