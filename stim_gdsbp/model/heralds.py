"""Recognises the detectors that herald an erasure, from the error model alone.

Stim writes a heralded channel as up to four independent errors: the herald together with I, X, Y and Z. They are in
truth exclusive. An ordinary detector can have that shape too (one at each corner of a surface code with perfect
measurements does), and reading it as a herald would rule out errors that can happen. So a detector of that shape is
accepted only with further evidence; any other stays an ordinary check, as Stim wrote it.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from stim_gdsbp.model.symptoms import KeyIndex, Symptoms, mod2, rank_in_group, row_of_entry

_SMALLEST_GROUP = 4


def find_heralds(symptoms: Symptoms, declared: np.ndarray | None) -> np.ndarray:
    """A mask over the detectors, given distinct symptoms. Declared heralds need the shape but no other evidence."""
    matrix = symptoms.detectors
    degrees = np.bincount(matrix.indices, minlength=matrix.shape[1])
    if declared is not None:
        if (wrong := declared & ~_has_the_shape(symptoms, declared & (degrees <= 4)) & (degrees > 0)).any():
            raise ValueError(
                f"D{np.flatnonzero(wrong)[0]} cannot be a herald: its errors must be the I, X, Y and Z of one qubit, "
                "and flip no other herald."
            )
        return declared & (degrees > 0)
    candidates = _has_the_shape(symptoms, (degrees >= 2) & (degrees <= 4), allow_sharing=True)
    candidates = _has_the_shape(symptoms, candidates)
    if not candidates.any():
        return candidates
    rows, owners = members(symptoms, candidates)
    residues = symptoms[rows].on_detectors(~candidates)
    # If X, Y and Z all happen without the herald too, ruling them out removes no explanation.
    ordinary = KeyIndex(np.delete(symptoms.keys, rows, axis=0))
    novel = (ordinary.find(residues.keys) < 0) & residues.keys.any(axis=1)
    errors = np.bincount(owners[residues.keys.any(axis=1)], minlength=len(degrees))
    harmless = (errors == 3) & (np.bincount(owners[novel], minlength=len(degrees)) == 0)
    return candidates & (harmless | _outnumber_their_checks(candidates, owners, residues.detectors))


def members(symptoms: Symptoms, heralds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row that flips a herald, and that herald."""
    hit = heralds[symptoms.detectors.indices]
    return row_of_entry(symptoms.detectors)[hit], symptoms.detectors.indices[hit].astype(np.int64)


def _has_the_shape(symptoms: Symptoms, asked: np.ndarray, allow_sharing: bool = False) -> np.ndarray:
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
    if allow_sharing:  # two errors that both flip more than the detector are any ordinary check of degree two
        shaped[heralds[(errors == 2) & (np.bincount(place) == 2)]] = False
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
