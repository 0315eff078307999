"""Symptoms: the detectors and observables that each of many errors flips."""

import itertools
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
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr))


def lists_of(matrix: csr_array) -> list[list[int]]:
    """The columns of each row."""
    indices = matrix.indices.tolist()
    return [indices[start:stop] for start, stop in itertools.pairwise(matrix.indptr.tolist())]


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The concatenation of range(start, start + length) for each pair."""
    shifts = np.repeat(starts - (np.cumsum(lengths, dtype=np.int64) - lengths), lengths)
    return shifts + np.arange(len(shifts))


def stable_order(values: np.ndarray) -> np.ndarray:
    """A stable argsort of integers below 2**31, several times as fast as numpy's."""
    return np.sort(values.astype(np.int64) << 32 | np.arange(len(values))) & 0xFFFFFFFF


def rank_in_group(groups: np.ndarray) -> np.ndarray:
    """For each item, how many earlier items are in its group."""
    order, places = stable_order(groups), np.arange(len(groups))
    rank = np.empty(len(groups), np.int64)
    rank[order] = places - np.maximum.accumulate(places * (np.diff(groups[order], prepend=groups[order[:1]]) != 0))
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
        picked = Symptoms(self.detectors[rows], self.observables[rows])
        if "keys" in vars(self):
            vars(picked)["keys"] = self.keys.take(rows, axis=0)
        return picked

    def __xor__(self, other: "Symptoms") -> "Symptoms":
        return Symptoms(_reduced(self.detectors + other.detectors), _reduced(self.observables + other.observables))

    def summed(self, picks: csr_array) -> "Symptoms":
        """A row for each row of a binary matrix: the sum of those that it picks."""
        return Symptoms(_reduced(picks @ self.detectors), _reduced(picks @ self.observables))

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
        # One word holds the start of the sort key, which nearly always decides.
        heads = self.first_detectors.astype(np.uint64) * np.uint64(self.weights.max(initial=0) + 1)
        heads += self.weights.astype(np.uint64)
        bits = int(heads.max(initial=1)).bit_length()
        prefixes = heads << np.uint64(64 - bits) | self.keys[:, 0] >> np.uint64(bits)
        order = np.argsort(prefixes)
        is_new = _starts_of_runs(self.keys.take(order, axis=0))
        if (is_new[1:] & (np.diff(prefixes[order]) == 0)).any():
            order = np.lexsort((self.keys[:, 1], self.keys[:, 0], heads))
            is_new = _starts_of_runs(self.keys[order])
        place = np.empty(len(order), np.int64)
        place[order] = np.cumsum(is_new) - 1
        return np.minimum.reduceat(order, np.flatnonzero(is_new)), place


def _starts_of_runs(keys: np.ndarray) -> np.ndarray:
    is_new = np.ones(len(keys), bool)
    is_new[1:] = (keys[1:, 0] != keys[:-1, 0]) | (keys[1:, 1] != keys[:-1, 1])
    return is_new


class KeyIndex:
    """Finds rows by their keys, which are spread evenly enough for their top bits to pick a bucket."""

    def __init__(self, keys: np.ndarray) -> None:
        order = np.argsort(keys[:, 0])
        if (np.diff(keys[:, 0].take(order)) == 0).any():
            order = np.argsort(keys[:, 0], kind="stable")
        self._order = np.append(order, -1)
        self._firsts, self._seconds = (np.append(word.take(order), ~np.uint64(0)) for word in keys.T)
        self._shift = np.uint64(61 - len(keys).bit_length())
        buckets = (self._firsts[:-1] >> self._shift).view(np.int64)
        places = np.flatnonzero(np.diff(buckets, prepend=-1))
        self._is_used = np.zeros(8 << len(keys).bit_length(), bool)
        self._starts = np.full(len(self._is_used), len(keys), np.uint32)  # the padding, for an empty bucket
        self._is_used[buckets], self._starts[buckets[places]] = True, places

    def may_hold(self, first_words: np.ndarray) -> np.ndarray:
        """A cheap filter, with false positives only."""
        return self._is_used.take((first_words >> self._shift).view(np.int64))

    def find(self, keys: np.ndarray) -> np.ndarray:
        """The first row with each key, or -1."""
        firsts, seconds = keys.T
        places = self._starts.take((firsts >> self._shift).view(np.int64)).astype(np.int64)
        behind = np.flatnonzero(self._firsts.take(places) < firsts)
        while len(behind):
            places[behind] += 1
            behind = behind[self._firsts[places[behind]] < firsts[behind]]
        return np.where((self._firsts[places] == firsts) & (self._seconds[places] == seconds), self._order[places], -1)
