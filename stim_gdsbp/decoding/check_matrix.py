"""The decoder with ldpc's interface: a binary check matrix goes in, and errors come out."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from stim_gdsbp.decoding.algorithms import Algorithm, Ensemble, resolve
from stim_gdsbp.decoding.greedy import NOT_BINARY, Greedy
from stim_gdsbp.decoding.inputs.columns import as_binary, by_column
from stim_gdsbp.decoding.inputs.shots import as_array
from stim_gdsbp.decoding.whole.decoder import WholeDecoder
from stim_gdsbp.decoding.whole.impossible import alarm_for_syndromes
from stim_gdsbp.kernels.batch import Batch
from stim_gdsbp.kernels.engine import Changes, indices
from stim_gdsbp.model.matrix import GDSMatrix
from stim_gdsbp.model.symptoms import mod2

_ENTRIES_AT_ONCE = 1 << 18  # syndromes times the checks and columns
# An engine is slower on other probabilities than it was built with. After this many syndromes, a new one pays.
_SYNDROMES_BEFORE_REBUILD = 100


class CheckMatrixDecoder:
    """Finds a likely error for the syndrome of a binary check matrix. It is called like the decoders of ldpc.

    The ensemble first flips columns greedily, and keeps that answer only if a bound proves that no error is likelier.

    >>> decoder = CheckMatrixDecoder([[1, 1, 0], [0, 1, 1]], error_rate=0.1)
    >>> decoder.decode([1, 1]).tolist(), decoder.converge
    ([0, 1, 0], True)

    Args:
        pcm: The parity-check matrix, dense or scipy.sparse, with one row per check and one column per error.
        error_rate: The probability of every column's error.
        error_channel: One probability for each column. As in ldpc, it takes precedence over `error_rate`.
        algorithm: A decoder's name, or settings.
        unsupported: ldpc's other options, such as `max_iter`, are refused with advice on what to use.

    Attributes:
        converge: Whether the last call's errors all have their syndromes and are possible under the probabilities.
        iter: The iterations of belief propagation that the last call took. An easy syndrome needs none.
        decoding: What `decode` last returned.
    """

    # With slots, setting one of ldpc's other attributes is an error, and is not silently ignored.
    __slots__ = (
        "__weakref__",
        "_alarm",
        "_algorithm",
        "_checks",
        "_engine",
        "_greedy",
        "_probabilities",
        "_spare_batches",
        "_uses_since_update",
        "_verdicts",
        "converge",
        "decoding",
        "iter",
    )

    def __init__(
        self,
        pcm: Any,
        error_rate: float | None = None,
        error_channel: Any = None,
        *,
        algorithm: str | Algorithm = "gds-ensemble",
        **unsupported: Any,
    ) -> None:
        if unsupported:
            raise TypeError(
                f"CheckMatrixDecoder does not take {', '.join(unsupported)}. Give the probabilities as error_rate or "
                'error_channel, and set the search with algorithm="gds-ensemble-fast" or algorithm=Ensemble(effort=4).'
            )
        self._algorithm, self._checks = resolve(algorithm), as_binary("pcm", pcm)
        if getattr(self._algorithm, "fixed_prior", None) is not None:
            raise ValueError("The algorithm's fixed_prior would override the probabilities. Give it as error_rate.")
        if error_rate is None and error_channel is None:
            raise ValueError("Give error_rate, one probability for all columns, or error_channel, one for each.")
        if error_channel is None:
            probabilities = by_column("error_rate", error_rate, self._checks.shape[1])
        else:
            probabilities = by_column("error_channel", error_channel, self._checks.shape[1])
        self._greedy = Greedy(self._checks)
        self.update_channel_probs(probabilities)
        self._build_engine()
        self._greedy.solve(np.zeros((0, self.check_count)), self._new_batch(0))  # compiles outside the caller's timing
        self._alarm = alarm_for_syndromes()
        self.converge, self.iter, self.decoding = False, 0, np.zeros(self.bit_count, np.uint8)

    def _build_engine(self) -> None:
        matrix = GDSMatrix(bits=self._checks, bit_priors=self._probabilities)
        whole = WholeDecoder(matrix, self._algorithm)
        self._engine, self._verdicts = whole.engine, whole.verdicts
        self._spare_batches: list[Batch] = []
        self._uses_since_update: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Only what rebuilds it, in types that do not change between versions."""
        entries = self._checks.tocoo()
        return {
            "rows": entries.row,
            "columns": entries.col,
            "shape": entries.shape,
            "error_channel": self._probabilities,
            "algorithm": self._algorithm,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        pcm = mod2(state["rows"], state["columns"], state["shape"])
        CheckMatrixDecoder.__init__(self, pcm, error_channel=state["error_channel"], algorithm=state["algorithm"])

    @property
    def check_count(self) -> int:
        """The number of rows."""
        return self._checks.shape[0]

    @property
    def bit_count(self) -> int:
        """The number of columns."""
        return self._checks.shape[1]

    @property
    def error_rate(self) -> np.ndarray:
        """As in ldpc, it reads as `error_channel` does, and assigning one probability gives it to every column."""
        return self.error_channel

    @error_rate.setter
    def error_rate(self, value: Any) -> None:
        self.update_channel_probs(by_column("error_rate", value, self.bit_count))

    @property
    def error_channel(self) -> np.ndarray:
        """A copy of each column's probability, as in ldpc. To change them, assign it or call `update_channel_probs`."""
        return self._probabilities.copy()

    @error_channel.setter
    def error_channel(self, value: Any) -> None:
        self.update_channel_probs(value)

    @property
    def channel_probs(self) -> np.ndarray:
        """ldpc's other name for reading `error_channel`."""
        return self.error_channel

    def update_channel_probs(self, value: Any) -> None:
        """Replaces the probability of each column. It is cheap enough to call before every syndrome."""
        self._probabilities = by_column("error_channel", value, self._checks.shape[1])
        self._uses_since_update = 0
        if isinstance(self._algorithm, Ensemble):  # the paper's decoders get no help
            self._greedy.set_probabilities(self._probabilities)

    def decode(self, syndrome: Any) -> np.ndarray:
        """Returns the error for one syndrome: one bit for each column. As in ldpc, it has the syndrome's dtype.

        Given a received word, with one bit for each column, it returns the corrected word. If the matrix is square,
        the bits are a syndrome.
        """
        syndrome = as_array("syndrome", syndrome, 1)
        if len(syndrome) != self._checks.shape[0]:
            self.decoding = self._corrected(syndrome[None])[0]
            return self.decoding
        try:  # a new batch for each syndrome would take about as long as decoding it
            batch = self._spare_batches.pop()
        except IndexError:
            batch = self._new_batch(1)
        if unsolved := self._greedy.solve(syndrome.astype(float)[None], batch):
            if unsolved == NOT_BINARY:
                raise _not_binary(syndrome[None])
            self.iter = self._run(batch)
        else:
            self.iter = 0
        self.converge, self.decoding = batch.converged.item(), (error := batch.estimates[0].astype(syndrome.dtype))
        self._spare_batches.append(batch)
        return error

    def decode_batch(self, syndromes: Any) -> np.ndarray:
        """Returns one row of errors for each row of syndromes, with the same answers as `decode`."""
        syndromes = as_array("syndromes", syndromes, 2)
        if syndromes.shape[1] != self.check_count:
            return self._corrected(syndromes)
        errors, converge, iterations = np.empty((len(syndromes), self.bit_count), syndromes.dtype), True, 0
        size = 16 + _ENTRIES_AT_ONCE // (1 + sum(self._checks.shape))
        for start in range(0, len(syndromes), size):
            rows = np.array(syndromes[start : start + size], float, order="C")
            batch = self._new_batch(len(rows))
            if self._greedy.solve(rows, batch) == NOT_BINARY:
                raise _not_binary(syndromes[: start + size])
            rest = self._engine.new_batch(batch.syndromes[~batch.converged], estimates=True)
            iterations += self._run(rest)
            batch.estimates[~batch.converged] = rest.estimates
            errors[start : start + size] = batch.estimates
            converge &= bool(rest.converged.all())
        self.converge, self.iter = converge, iterations
        return errors

    def _new_batch(self, count: int) -> Batch:
        return self._engine.new_batch(np.zeros((count, (self._checks.shape[0] + 7) // 8), np.uint8), estimates=True)

    def _corrected(self, words: np.ndarray) -> np.ndarray:
        if words.shape[1] != self.bit_count:
            raise ValueError(
                f"A syndrome needs one bit for each of the {self.check_count} rows of the check matrix, but has "
                f"{words.shape[1]}. A received word needs one for each of its {self.bit_count} columns."
            )
        if not np.isin(words, (0, 1)).all():
            raise ValueError("A received word may hold only 0 and 1.")
        bits = words.astype(np.int64)
        return (bits ^ self.decode_batch((self._checks @ bits.T).T % 2)).astype(words.dtype)

    def _run(self, batch: Batch) -> int:
        """Returns the iterations."""
        if self._uses_since_update is not None:
            self._uses_since_update += len(batch.syndromes)
            if self._uses_since_update > _SYNDROMES_BEFORE_REBUILD:
                self._build_engine()
        own = None if self._uses_since_update is None else partial(self._own_priors, len(batch.syndromes))
        batch.iterations.fill(0)  # a spare batch holds an earlier syndrome's
        self._engine.run(batch, own, None)
        # On one syndrome, lists are several times as fast as numpy's reductions.
        if not all(batch.converged.tolist()) and not self._alarm.has_sounded:
            priors = None if own is None else lambda row: self._node_priors()
            if self._verdicts.any_impossible(batch.syndromes[~batch.converged], priors):
                self._alarm.sound()
        return sum(batch.iterations.tolist())

    def _node_priors(self) -> np.ndarray:
        priors = np.zeros((self.bit_count, 4))
        priors[:, 0], priors[:, 1] = 1 - self._probabilities, self._probabilities
        return priors

    def _own_priors(self, count: int) -> Iterator[Changes]:
        starts, nodes = np.arange(count + 1, dtype=np.int64) * self.bit_count, indices(np.arange(self.bit_count))
        yield Changes(0, starts, np.tile(nodes, count), np.tile(self._node_priors(), (count, 1)))


def _not_binary(syndromes: np.ndarray) -> ValueError:
    row, check = np.argwhere((syndromes != 0) & (syndromes != 1))[0]
    return ValueError(
        f"A syndrome may hold only 0 and 1, but syndrome {row} has {syndromes[row, check]:g} at {check}. "
        "If it is a product of matrices, take it modulo 2."
    )
