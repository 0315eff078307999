"""The generalized data-syndrome (GDS) check matrix, with priors."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse
import stim
from scipy.sparse import csr_array

from stim_gdsbp import _limits
from stim_gdsbp.codes import gf2, paulis
from stim_gdsbp.model.convert import convert
from stim_gdsbp.model.dem import Errors, read_errors, write_errors
from stim_gdsbp.model.heralds import declared_heralds, kinds_of
from stim_gdsbp.model.nodes import Nodes
from stim_gdsbp.model.origin import Origin
from stim_gdsbp.model.priors import bit_table, independent_rates, pauli_table
from stim_gdsbp.model.symptoms import Symptoms, mod2
from stim_gdsbp.model.triples import Catalogue


class GDSMatrix:
    """Checks on quaternary nodes, whose values are Paulis, and on binary nodes, whose values are flips.

    Paulis are numbered as in Stim: I=0, X=1, Y=2, Z=3. A check sees a quaternary node's value if the two anticommute.

    >>> matrix = GDSMatrix(["XYI", "ZZY"], [[1, 0], [0, 1]], pauli_priors=0.01, bit_priors=0.02)
    >>> matrix
    <GDSMatrix with 2 checks, 3 quaternary nodes, 2 binary nodes and 0 observables>
    >>> matrix.syndrome([[1, 0, 0]], [[1, 0]]).tolist()
    [[1, 1]]
    """

    _outcomes: Symptoms  # rows: X, Y and Z of each quaternary node, then each binary node
    _priors: np.ndarray  # (4, nodes)
    _origin: Origin | None
    _num_quaternary: int
    _dem: stim.DetectorErrorModel | None = None  # kept for its rounds, should it be decoded in windows
    _declared: tuple[int, ...] | None = None  # the heralds, if the user listed them
    _catalogue: Catalogue | None = None  # of the outcomes, if the converter left one

    def __init__(
        self,
        paulis: Any = None,
        bits: Any = None,
        *,
        pauli_priors: Any = None,
        bit_priors: Any = None,
        pauli_observables: Any = None,
        bit_observables: Any = None,
    ) -> None:
        """Builds a matrix. Each part may be dense or scipy.sparse, and either kind of node may be left out.

        Args:
            paulis: The quaternary part, with one row per check: Pauli strings, or a matrix of 0 to 3.
            bits: The binary part, with one row per check.
            pauli_priors: A depolarizing rate, one for each node, or a row (pI, pX, pY, pZ) for each node.
            bit_priors: A flip rate, or one for each node.
            pauli_observables: Rows like those of `paulis`, whose values are to be predicted.
            bit_observables: The binary part of those rows.
        """
        checks = _outcome_rows(("paulis", paulis), ("bits", bits))
        num_quaternary, num_binary = checks[0].shape[0] // 3, checks[1].shape[0]
        observables = _outcome_rows(
            ("pauli_observables", pauli_observables), ("bit_observables", bit_observables), num_quaternary, num_binary
        )
        self._outcomes = Symptoms(*(csr_array(scipy.sparse.vstack(part, "csr")) for part in (checks, observables)))
        self._priors = np.hstack([pauli_table(pauli_priors, num_quaternary), bit_table(bit_priors, num_binary)])
        self._origin = None
        self._num_quaternary = num_quaternary

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_catalogue"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if len(self.heralds):  # old pickles rule out the errors of heralds that were only guessed
            self._priors = state["_origin"].quiet_priors()

    @classmethod
    def from_detector_error_model(
        cls, dem: stim.DetectorErrorModel, *, heralds: Iterable[int] | None = None
    ) -> "GDSMatrix":
        """Recovers the qubits from any model. `heralds` lists the erasure detectors, in place of finding them."""
        errors = read_errors(dem)
        count = errors.symptoms.detectors.shape[1]
        declared = declared_heralds(heralds, count)
        matrix = cls._from_errors(errors, kinds_of(declared, count))
        matrix._dem, matrix._declared = dem.copy(), declared
        return matrix

    @classmethod
    def _from_errors(cls, errors: Errors, heralds: np.ndarray | None) -> "GDSMatrix":
        matrix = cls.__new__(cls)
        matrix._outcomes, origin, matrix._catalogue = convert(errors, heralds)
        matrix._priors = origin.quiet_priors()
        matrix._origin, matrix._num_quaternary = origin, origin.num_quaternary
        return matrix

    def to_detector_error_model(self) -> stim.DetectorErrorModel:
        """A flat model of the same distribution, with three errors per quaternary node and one per binary node."""
        count, origin = self.num_quaternary, self._origin
        if origin is None:
            rates = np.append(independent_rates(self.pauli_priors).ravel(), self.bit_priors)
            return write_errors(Errors(rates, self._outcomes))
        by_node = origin.outcome_rates(origin.probabilities[:, None])[:, :, 0]
        rates = np.append(by_node[:, :count].T.ravel(), by_node[0, count:])
        heralds, values = np.divmod(origin.heralded_slots, 4)
        nodes, rows = origin.herald_nodes[heralds], np.arange(len(heralds))
        outcomes = nodes_of(self).outcome_index(nodes, values)[values > 0]
        picked = mod2(rows[values > 0], outcomes, (len(rows), len(self._outcomes)))
        flags = mod2(rows, origin.herald_checks[heralds], (len(rows), self.num_checks))
        heralded = Symptoms(picked @ self._outcomes.detectors + flags, picked @ self._outcomes.observables)
        rates = np.append(rates, origin.probabilities[origin.heralded_instructions])
        is_known = np.bincount(origin.herald_checks[origin.known_heralds], minlength=self.num_checks) > 0
        return write_errors(Errors(rates, self._outcomes.followed_by(heralded), is_known))

    @property
    def num_checks(self) -> int:
        """The number of rows, which is the number of bits in a shot."""
        return self._outcomes.detectors.shape[1]

    @property
    def num_observables(self) -> int:
        """The number of bits in a prediction."""
        return self._outcomes.observables.shape[1]

    @property
    def num_quaternary(self) -> int:
        """The number of nodes whose values are Paulis."""
        return self._num_quaternary

    @property
    def num_binary(self) -> int:
        """The number of nodes whose values are flips."""
        return self._priors.shape[1] - self._num_quaternary

    @property
    def paulis(self) -> csr_array:
        """The quaternary part, with one row per check and one column per node."""
        x_rows = 3 * np.arange(self.num_quaternary)
        sees_x, sees_z = (self._outcomes.detectors[rows] for rows in (x_rows, x_rows + 2))
        entries = csr_array((sees_x * np.uint8(paulis.Z) + sees_z).T)
        entries.data[entries.data == paulis.Z + paulis.X] = paulis.Y
        return entries

    @property
    def bits(self) -> csr_array:
        """The binary part, with one row per check and one column per node."""
        return csr_array(self._outcomes.detectors[3 * self.num_quaternary :].T)

    @property
    def pauli_priors(self) -> np.ndarray:
        """A row (pI, pX, pY, pZ) for each quaternary node, while no herald has fired."""
        return self._priors[:, : self.num_quaternary].T.copy()

    @property
    def bit_priors(self) -> np.ndarray:
        """The flip rate of each binary node, while no herald has fired."""
        return self._priors[1, self.num_quaternary :].copy()

    @property
    def heralds(self) -> np.ndarray:
        """The checks that herald an erasure. Their rows are empty: they act through the priors."""
        return np.zeros(0, np.int64) if self._origin is None else self._origin.herald_checks.copy()

    def syndrome(self, paulis: Any, flips: Any) -> np.ndarray:
        """The syndromes of errors that are given as the nodes' values, with one row per shot."""
        parts = gf2.as_matrix("paulis", paulis, largest=3), gf2.as_matrix("flips", flips)
        expected = (len(parts[0]), self.num_quaternary), (len(parts[0]), self.num_binary)
        if (parts[0].shape, parts[1].shape) != expected:
            raise ValueError(
                f"paulis and flips must have shapes {expected}, not {parts[0].shape} and {parts[1].shape}."
            )
        return gf2.product(nodes_of(self).outcomes_of(np.hstack(parts)), self._outcomes.detectors)

    def __repr__(self) -> str:
        return (
            f"<GDSMatrix with {self.num_checks} checks, {self.num_quaternary} quaternary nodes, "
            f"{self.num_binary} binary nodes and {self.num_observables} observables>"
        )


def nodes_of(matrix: GDSMatrix) -> Nodes:
    """With the next three, what the rest of the package may use beyond the public members."""
    return Nodes(matrix._outcomes, matrix._priors, matrix._origin, matrix._num_quaternary, matrix._catalogue)


def model_of(matrix: GDSMatrix) -> tuple[stim.DetectorErrorModel, tuple[int, ...] | None]:
    """The model that the matrix came from, with its coordinates and loops, or else an equivalent flat one.

    With it come the heralds, unless those are to be found.
    """
    if matrix._dem is None:
        return matrix.to_detector_error_model(), None if len(matrix.heralds) else ()
    return matrix._dem, matrix._declared


def matrix_of(errors: Errors, kinds: np.ndarray | None) -> GDSMatrix:
    return GDSMatrix._from_errors(errors, kinds)


def with_observables_as_checks(matrix: GDSMatrix) -> GDSMatrix:
    """The same nodes, with a check for each observable after the others."""
    pinned, (checks, flips) = GDSMatrix.__new__(GDSMatrix), (matrix._outcomes.detectors, matrix._outcomes.observables)
    pinned._outcomes = Symptoms(csr_array(scipy.sparse.hstack([checks, flips], "csr")), flips[:, :0])
    pinned._priors, pinned._origin, pinned._num_quaternary = matrix._priors, None, matrix._num_quaternary
    return pinned


def _sparse(name: str, value: Any, largest: int) -> csr_array:
    if not scipy.sparse.issparse(value):
        return csr_array(paulis.as_rows(name, value) if largest > 1 else gf2.as_matrix(name, value))
    _limits.enforce("DETECTORS", value.shape[0], name)
    _limits.enforce("INSTRUCTIONS", value.shape[-1], name)
    matrix = gf2.checked_sparse(name, value)
    matrix.sum_duplicates()
    if not np.isin(matrix.data, range(largest + 1)).all():
        raise ValueError(f"{name} may hold only whole numbers from 0 to {largest}.")
    matrix.eliminate_zeros()
    return matrix.astype(np.uint8)


def _outcome_rows(
    quaternary: tuple[str, Any],
    binary: tuple[str, Any],
    num_quaternary: int | None = None,
    num_binary: int | None = None,
) -> tuple[csr_array, csr_array]:
    """For each outcome of the quaternary nodes and of the binary nodes, the given rows that it flips."""
    given = {name: _sparse(name, part, top) for (name, part), top in ((quaternary, 3), (binary, 1)) if part is not None}
    heights = {name: part.shape[0] for name, part in given.items()}
    if len(set(heights.values())) > 1:
        raise ValueError(f"Both parts need the same number of rows, but they have {heights}.")
    height = max(heights.values(), default=0)
    parts = []
    for name, width in (quaternary[0], num_quaternary), (binary[0], num_binary):
        parts.append(given.get(name, csr_array((height, width or 0), dtype=np.uint8)).tocoo())
        if width is not None and parts[-1].shape[1] != width:
            raise ValueError(f"{name} has {parts[-1].shape[1]} columns, but there are {width} such nodes.")
    entries, flips = parts
    entry, value = np.nonzero(entries.data[:, None] != np.arange(1, 4))
    return (
        mod2(3 * entries.col[entry].astype(np.int64) + value, entries.row[entry], (3 * entries.shape[1], height)),
        mod2(flips.col, flips.row, (flips.shape[1], height)),
    )
