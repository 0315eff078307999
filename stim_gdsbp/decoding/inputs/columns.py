"""Reads the binary check matrices that users give, and the probabilities of their columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
import stim
from scipy.sparse import csr_array

from stim_gdsbp import _limits
from stim_gdsbp.codes import gf2
from stim_gdsbp.codes.code import Code
from stim_gdsbp.model.dem import Errors
from stim_gdsbp.model.matrix import GDSMatrix, matrix_of, nodes_of
from stim_gdsbp.model.priors import as_probabilities
from stim_gdsbp.model.symptoms import Symptoms, mod2


def as_binary(name: str, value: Any) -> csr_array:
    """A sparse copy of a dense or sparse matrix of 0 and 1."""
    if isinstance(value, stim.DetectorErrorModel | stim.Circuit):
        raise ValueError(
            f"{name} must be a binary matrix, but is a stim.{type(value).__name__}. Use Decoder.from_stim_circuit or "
            "Decoder.from_detector_error_model, or give SinterDecoder to a library that builds the model itself."
        )
    if isinstance(value, Code):
        raise ValueError(
            f"{name} must be a binary matrix, but is a Code. `code.checks >= 2` is the matrix that detects X errors. "
            "To decode all Paulis together, use GDSProblem.from_code."
        )
    # An array of the galois package may hold only 0 and 1 and still mean another arithmetic.
    if (order := getattr(type(value), "order", 2)) != 2:
        raise ValueError(f"{name} must be a binary matrix, but is over the field of {order} elements.")
    if not scipy.sparse.issparse(value):
        return csr_array(gf2.as_matrix(name, value))
    _limits.enforce("DETECTORS", value.shape[0], name)
    _limits.enforce("INSTRUCTIONS", value.shape[-1], name)
    entries = gf2.checked_sparse(name, value).tocoo()
    entries.sum_duplicates()
    entries.eliminate_zeros()
    if len(wrong := np.flatnonzero(entries.data != 1)):
        row, column, entry = (part[wrong[0]] for part in (entries.row, entries.col, entries.data))
        raise ValueError(f"{name} may hold only 0 and 1, but row {row}, column {column} is {entry}.")
    return csr_array(entries, dtype=np.uint8)


def by_column(name: str, value: Any, count: int) -> np.ndarray:
    """A copy, with a probability for each column. One number stands for all of them."""
    probabilities = as_probabilities(name, value)
    if probabilities.shape not in ((), (count,)):
        raise ValueError(
            f"{name} needs one probability for each of the {count} columns, but has shape {probabilities.shape}."
        )
    return np.full(count, probabilities, float)


def matrix_of_columns(check_matrix: Any, error_probabilities: Any, faults_matrix: Any) -> GDSMatrix:
    """The matrix of a model that has an error instruction for each column, in order, and no heralds."""
    checks = as_binary("check_matrix", check_matrix)
    num_checks, count = checks.shape
    if error_probabilities is None:
        raise ValueError(
            "Give error_probabilities: one for all columns, or one for each. A PyMatching weight w is the probability "
            "1 / (1 + exp(w))."
        )
    probabilities = by_column("error_probabilities", error_probabilities, count)
    if faults_matrix is None:
        faults = csr_array(scipy.sparse.identity(count, np.uint8))
    elif (faults := as_binary("faults_matrix", faults_matrix)).shape[1] != count:
        raise ValueError(
            f"faults_matrix needs one row for each observable and the {count} columns of check_matrix, "
            f"but has shape {faults.shape}."
        )
    _limits.enforce("OBSERVABLES", faults.shape[0], "faults_matrix")
    return matrix_of(Errors(probabilities, Symptoms(checks.T.tocsr(), faults.T.tocsr())), np.zeros(num_checks, bool))


def observes_each_error(matrix: GDSMatrix) -> bool:
    """Whether error k flips observable k alone, as it does without a faults_matrix."""
    nodes, count = nodes_of(matrix), matrix.num_observables
    flips = nodes.outcomes.observables
    if matrix.num_quaternary or matrix.num_binary != count or len(matrix.heralds):
        return False
    if nodes.origin is not None:
        if len(nodes.origin.probabilities) != count:
            return False
        flips = flips[np.argsort(nodes.origin.mechanism_of_outcome[0])[nodes.origin.mechanism_of_instruction]]
    return flips.nnz == count and bool(flips.diagonal().all())


def columns_from_lists(columns: Sequence[Sequence[int]], height: int) -> csr_array:
    """A binary matrix, given the rows of each column."""
    rows = np.array([row for column in columns for row in column], np.int64)
    return mod2(rows, np.repeat(np.arange(len(columns)), [len(own) for own in columns]), (height, len(columns)))
