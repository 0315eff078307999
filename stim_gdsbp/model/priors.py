"""Priors as users give them, turned into tables with a row a value and a column a node."""

from typing import Any

import numpy as np


def as_probabilities(name: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged: give every row the same length.") from None
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be probabilities, but is {value!r:.60}.")
    if array.size and not (array.min() >= 0 and array.max() <= 1):
        place = tuple(np.argwhere(~((array >= 0) & (array <= 1)))[0].tolist())
        raise ValueError(f"{name} must be from 0 to 1, but {name}{list(place) or ''} is {array[place]}.")
    return array


def pauli_table(priors: Any, count: int) -> np.ndarray:
    if not count:
        return np.zeros((4, 0))
    rates = as_probabilities("pauli_priors", priors).astype(float)
    if rates.shape in ((), (count,)):
        rates = np.broadcast_to(rates, count)
        return np.stack([1 - rates, rates / 3, rates / 3, rates / 3])
    if rates.shape not in ((1, 4), (count, 4)):
        raise ValueError(
            f"pauli_priors must be a rate, {count} rates, or rows (pI, pX, pY, pZ) of shape ({count}, 4) or (1, 4), "
            f"but has shape {rates.shape}."
        )
    if len(wrong := np.flatnonzero(abs(rates.sum(axis=1) - 1) > 1e-6)):
        raise ValueError(f"Each row of pauli_priors must sum to 1, but row {wrong[0]} is {rates[wrong[0]].tolist()}.")
    return np.broadcast_to(rates, (count, 4)).T.copy()


def bit_table(priors: Any, count: int) -> np.ndarray:
    table = np.zeros((4, count))
    if count:
        rates = as_probabilities("bit_priors", priors).astype(float)
        if rates.shape not in ((), (count,)):
            raise ValueError(f"bit_priors must be a rate or {count} rates, but has shape {rates.shape}.")
        table[0], table[1] = 1 - rates, rates
    return table


def independent_rates(priors: np.ndarray) -> np.ndarray:
    """Rates of independent X, Y and Z errors that together give each row (pI, pX, pY, pZ)."""
    # The mean sign of a check of type X is (1 - 2y)(1 - 2z), and so on. Taking out the likeliest value first leaves
    # rates of at most a half.
    likeliest = priors.argmax(axis=1)[:, None]
    errors = np.take_along_axis(priors, likeliest ^ np.arange(1, 4), axis=1)
    signs = 1 - 2 * (errors.sum(axis=1, keepdims=True) - errors)
    others = np.roll(signs, 1, axis=1) * np.roll(signs, 2, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = np.where(abs(signs) > 1e-14, others / signs, signs.max(axis=1, keepdims=True).clip(0))
    rates = (1 - np.sqrt(squares.clip(0, 1))) / 2
    biases = 1 - 2 * rates
    wrong = abs(np.roll(biases, 1, axis=1) * np.roll(biases, 2, axis=1) - signs).max(axis=1, initial=0) > 1e-12
    if wrong.any():
        node = np.flatnonzero(wrong)[0]
        raise ValueError(
            f"No independent X, Y and Z errors give node {node} its priors {priors[node].tolist()}, so no detector "
            "error model has this distribution. Decode the matrix itself, with Decoder(matrix)."
        )
    return np.where(likeliest == np.arange(1, 4), 1 - rates, rates)
