"""Finds the detectors that herald an erasure.

Stim writes a heralded channel as up to four independent errors: the herald together with I, X, Y and Z. They are in
truth exclusive, and we read them so if the herald is *known*, from the circuit or from the user.

A model alone cannot prove that, since ordinary detectors have the same shape: the corner of a colour code under bit
flips does. So the errors of a *guessed* herald stay independent, and two of them can still cancel it. Whether or not
the guess is right, it rules nothing out. It moves the detector from the checks to the priors, which suits belief
propagation.
"""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from stim_gdsbp import _validate
from stim_gdsbp.model.symptoms import KeyIndex, Symptoms, mod2, rank_in_group, row_of_entry

ORDINARY, GUESSED, KNOWN = range(3)  # the kinds of detector. Old pickles hold False and True for the first two.
_SMALLEST_GROUP = 4


def declared_heralds(heralds: Iterable[int] | None, num_detectors: int) -> tuple[int, ...] | None:
    """Checks a user's list."""
    if heralds is None:
        return None
    _validate.instance("heralds", heralds, Iterable, "Give a list of detector indices.")
    return tuple(_validate.integer("A herald", index, 0, num_detectors - 1) for index in heralds)


def kinds_of(heralds: tuple[int, ...] | None, num_detectors: int) -> np.ndarray | None:
    if heralds is None:
        return None
    kinds = np.full(num_detectors, ORDINARY, np.uint8)
    kinds[list(heralds)] = KNOWN
    return kinds


def find_heralds(symptoms: Symptoms, given: np.ndarray | None, is_tagged: np.ndarray | None) -> np.ndarray:
    """Each detector's kind, from distinct symptoms. If the kinds are given, they are only checked."""
    matrix = symptoms.detectors
    degrees = np.bincount(matrix.indices, minlength=matrix.shape[1])
    if given is not None:
        is_given = (given != ORDINARY) & (degrees > 0)
        if (wrong := is_given & ~_has_the_shape(symptoms, is_given & (degrees <= 4))).any():
            raise ValueError(
                f"D{np.flatnonzero(wrong)[0]} cannot be a herald: its errors must be the I, X, Y and Z of one qubit, "
                "and flip no other herald."
            )
        return (given * is_given).astype(np.uint8)
    is_known = np.zeros(len(degrees), bool)
    if is_tagged is not None:
        is_known = _has_the_shape(symptoms, is_tagged & (degrees > 0) & (degrees <= 4))
    is_free = ~is_known & (degrees >= 2) & (degrees <= 4)
    is_free[matrix[members(symptoms, is_known)[0]].indices] = False
    return (KNOWN * is_known + GUESSED * _guess(symptoms, is_free)).astype(np.uint8)


def _guess(symptoms: Symptoms, asked: np.ndarray) -> np.ndarray:
    candidates = _has_the_shape(symptoms, _has_the_shape(symptoms, asked, as_guess=True))
    if not candidates.any():
        return candidates
    rows, owners = members(symptoms, candidates)
    residues = symptoms[rows].on_detectors(~candidates)
    # It is likely if X, Y and Z all happen without the herald too.
    ordinary = KeyIndex(np.delete(symptoms.keys, rows, axis=0))
    novel = (ordinary.find(residues.keys) < 0) & residues.keys.any(axis=1)
    errors = np.bincount(owners[residues.keys.any(axis=1)], minlength=len(asked))
    is_beside_a_qubit = (errors == 3) & (np.bincount(owners[novel], minlength=len(asked)) == 0)
    return candidates & (is_beside_a_qubit | _outnumber_their_checks(candidates, owners, residues.detectors))


def members(symptoms: Symptoms, heralds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row that flips a herald, and that herald."""
    hit = heralds[symptoms.detectors.indices]
    return row_of_entry(symptoms.detectors)[hit], symptoms.detectors.indices[hit].astype(np.int64)


def _has_the_shape(symptoms: Symptoms, asked: np.ndarray, as_guess: bool = False) -> np.ndarray:
    """Of the detectors asked about, those whose errors, less the detector itself, are among some I, X, Y and Z."""
    if not asked.any():
        return asked
    rows, owners = members(symptoms, asked)
    heralds, place = np.unique(owners, return_inverse=True)
    count = len(heralds)
    alone = Symptoms(mod2(np.arange(count), heralds, (count, len(asked))), csr_array((count, 0), dtype=np.uint8))
    residues = np.zeros((count, 4, 2), np.uint64)
    residues[place, rank_in_group(place)] = symptoms.keys[rows] ^ alone.keys[place]
    errors = residues.any(axis=2).sum(axis=1)
    closed = (errors == 3) & ~np.bitwise_xor.reduce(residues, axis=1).any(axis=1)
    shaped = np.zeros(len(asked), bool)
    shaped[heralds] = closed | (errors <= 2)
    if as_guess:  # two of X, Y and Z without the third are far more often a check at a boundary
        shaped[heralds[errors == 2]] = False
    else:
        shaped[owners[np.bincount(rows)[rows] > 1]] = False
    return shaped


def _outnumber_their_checks(candidates: np.ndarray, owners: np.ndarray, residues: csr_array) -> np.ndarray:
    """Marks connected groups with at least as many heralds as checks, as a code has at least as many qubits."""
    size = len(candidates)
    touches = csr_array((np.ones(residues.nnz), (owners[row_of_entry(residues)], residues.indices)), (size, size))
    count, group = connected_components(touches, directed=False)
    heralds, checks = (np.bincount(group[mask], minlength=count) for mask in (candidates, ~candidates))
    return ((heralds >= np.maximum(checks, _SMALLEST_GROUP)) & (checks >= 2))[group]
