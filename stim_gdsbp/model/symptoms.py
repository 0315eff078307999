"""Symptoms: the detectors and observables that each of many errors flips."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack


def mod2(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> csr_array:
    """The binary matrix of the given entries, in which a repeated entry cancels."""
    return _reduced(csr_array((np.ones(len(rows), np.uint8), (rows, columns)), shape=shape))


def _reduced(matrix: Any) -> csr_array:
    matrix = csr_array(matrix)
    matrix.sum_duplicates()
    matrix.data &= 1
    matrix.eliminate_zeros()
    return matrix


def row_of_entry(matrix: csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The concatenation of range(start, start + length) for each pair."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def rank_in_group(groups: np.ndarray) -> np.ndarray:
    """For each item, how many earlier items are in its group."""
    order = np.argsort(groups, kind="stable")
    rank = np.empty(len(groups), np.int64)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank


def scramble(values: np.ndarray, salt: int) -> np.ndarray:
    """A 64-bit hash, with the constants of SplitMix64."""
    x = (values.astype(np.uint64) * np.uint64(8) + np.uint64(salt + 1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return x ^ (x >> np.uint64(31))


def xor_by_row(matrix: csr_array, values: np.ndarray) -> np.ndarray:
    running = np.concatenate([np.zeros(1, np.uint64), np.bitwise_xor.accumulate(values)])
    return running[matrix.indptr[1:]] ^ running[matrix.indptr[:-1]]


@dataclass(frozen=True)
class Symptoms:
    """A row an error. Both matrices are binary, with sorted indices."""

    detectors: csr_array
    observables: csr_array

    def __len__(self) -> int:
        return self.detectors.shape[0]

    def __getitem__(self, rows: np.ndarray) -> "Symptoms":
        return Symptoms(self.detectors[rows], self.observables[rows])

    def __xor__(self, other: "Symptoms") -> "Symptoms":
        return Symptoms(_reduced(self.detectors + other.detectors), _reduced(self.observables + other.observables))

    def followed_by(self, *others: "Symptoms") -> "Symptoms":
        parts = self, *others
        return Symptoms(
            csr_array(vstack([part.detectors for part in parts], format="csr")),
            csr_array(vstack([part.observables for part in parts], format="csr")),
        )

    def on_detectors(self, keep: np.ndarray) -> "Symptoms":
        """The same rows and columns, with the detectors outside the mask cleared."""
        detectors = self.detectors.copy()
        detectors.data &= keep[detectors.indices]
        return Symptoms(_reduced(detectors), self.observables)

    @cached_property
    def weights(self) -> np.ndarray:
        return np.diff(self.detectors.indptr)

    @cached_property
    def first_detectors(self) -> np.ndarray:
        """Each row's lowest detector, or the number of detectors if it has none."""
        padded = np.append(self.detectors.indices, 0)
        return np.where(self.weights > 0, padded[self.detectors.indptr[:-1]], self.detectors.shape[1])

    @cached_property
    def keys(self) -> np.ndarray:
        """A 128-bit hash of each row, as two words. The key of an XOR of rows is the XOR of their keys."""
        words = [
            xor_by_row(self.detectors, scramble(self.detectors.indices, salt))
            ^ xor_by_row(self.observables, scramble(self.observables.indices, salt + 2))
            for salt in (0, 1)
        ]
        return np.stack(words, axis=1)

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The first row with each symptom, in an order that depends on the symptoms alone, and each row's place."""
        order = np.lexsort((self.keys[:, 1], self.keys[:, 0], self.weights, self.first_detectors))
        keys = self.keys[order]
        is_new = np.ones(len(order), bool)
        is_new[1:] = (keys[1:] != keys[:-1]).any(axis=1)
        place = np.empty(len(order), np.int64)
        place[order] = np.cumsum(is_new) - 1
        return order[is_new], place


class KeyIndex:
    """Finds rows by their keys, which are spread evenly enough for their top bits to pick a bucket."""

    def __init__(self, keys: np.ndarray) -> None:
        self._order = np.append(np.argsort(keys[:, 0], kind="stable"), -1)
        padded = np.vstack([keys, np.full((1, 2), np.iinfo(np.uint64).max, np.uint64)])
        self._firsts, self._seconds = padded[self._order].T.copy()
        self._shift = np.uint64(61 - len(keys).bit_length())
        sizes = np.bincount((keys[:, 0] >> self._shift).astype(np.int64), minlength=8 << len(keys).bit_length())
        self._is_used, self._starts = sizes > 0, (np.cumsum(sizes) - sizes).astype(np.uint32)

    def may_hold(self, first_words: np.ndarray) -> np.ndarray:
        """A cheap filter, with false positives only."""
        return self._is_used[first_words >> self._shift]

    def find(self, keys: np.ndarray) -> np.ndarray:
        """The first row with each key, or -1."""
        firsts, seconds = keys.T
        places, behind = self._starts[firsts >> self._shift], np.arange(len(keys))
        while len(behind := behind[self._firsts[places[behind]] < firsts[behind]]):
            places[behind] += 1
        return np.where((self._firsts[places] == firsts) & (self._seconds[places] == seconds), self._order[places], -1)
