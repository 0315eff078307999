"""A source's sensitivity is its mean number of faults in the shots that fail, less its mean in all shots."""

import numpy as np
import scipy.special
from scipy.sparse import csr_array

from stim_gdsbp.experiments.rare_events.descent import Population


def sensitivities(failures: Population, means: np.ndarray, shares: csr_array) -> np.ndarray:
    """A row for each source: the estimate, and the ends of its 95% interval.

    Most single operations are in few failures, where a normal interval would be too narrow. So this is a gamma
    interval, after Fay and Feuer, that allows for one more failure with a fault of the source.
    """
    count, sets, weights = failures.tally().count, failures.sets, failures.weights
    largest, expected = abs(shares).max(axis=0).toarray().ravel(), means @ shares
    if count < 1.5:
        return np.where(largest[:, None] > 0, [np.nan, -np.inf, np.inf], 0.0)
    families, weights = np.unique(failures.families, return_inverse=True)[1], weights / weights.sum()
    masses, owners = np.bincount(families, weights), sets.owners
    totals = csr_array((weights[owners], (families[owners], sets.faults)), (len(masses), len(means))) @ shares
    mean = totals.sum(axis=0)
    squares = totals.power(2).sum(axis=0) - 2 * mean * (masses @ totals) + mean**2 * (masses @ masses)
    student = scipy.special.stdtrit(count - 1, 0.975) / scipy.special.ndtri(0.975)
    variance = (np.maximum(squares, 0) * count / (count - 1) + (largest / count) ** 2) * student**2
    low, high = _quantile(mean, variance, 0.025), _quantile(mean + largest / count, variance, 0.975)
    return np.column_stack([mean, np.minimum(low, mean), np.maximum(high, mean)]) - expected[:, None]


def _quantile(mean: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(mean > 0, scipy.special.gammaincinv(mean**2 / variance, level) * variance / mean, 0)
