"""The likelihood of shots, as a product over the detectors of each one's probability given a few earlier ones.

This is Vecchia's approximation (J. R. Stat. Soc. B 50, 297). A detector and those that it is conditioned on are a
*neighbourhood*, whose exact distribution is two Walsh-Hadamard transforms of the mechanisms' strengths. The shots
enter only through how often each neighbourhood was in each state. A known observable counts as one more detector.
"""

import functools
from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array, diags_array, tril

from stim_gdsbp.model.symptoms import rank_in_group, row_of_entry

_SIZES = 8, 11  # the fewest and most detectors in a neighbourhood
_STATES = 1 << 21  # over all neighbourhoods; it sets their size within those bounds
_STATES_AT_ONCE = 1 << 14  # fits the CPU's cache
_INDIRECT = 0.5  # any value from 0.3 to 1 gives about the same likelihood
_FLOOR = 1e-11  # above the transforms' rounding, so that a state that the model rules out has a finite cost


@functools.cache
def _hadamard(bits: int) -> np.ndarray:
    return scipy.linalg.hadamard(1 << bits, float)


def _transform(table: np.ndarray) -> np.ndarray:
    """Walsh-Hadamard along each row. Three small matrix products beat numpy's butterflies several times over."""
    bits = table.shape[1].bit_length() - 1
    high, middle = bits // 3, (bits + 1) // 3
    low = bits - high - middle
    result = table.reshape(-1, 1 << low) @ _hadamard(low)
    result = _hadamard(middle) @ result.reshape(-1, 1 << middle, 1 << low)
    return (_hadamard(high) @ result.reshape(len(table), 1 << high, -1)).reshape(table.shape)


def _neighbourhoods(flips: csr_array, strengths: np.ndarray, size: int) -> np.ndarray:
    """A row for each detector: the earlier ones that say most about it, padded with -1, and then itself."""
    shared = csr_array(flips.T @ csr_array(flips.multiply(strengths[:, None])))
    scales = diags_array(np.maximum(shared.diagonal(), _FLOOR) ** -0.5)
    direct = csr_array(tril(scales @ shared @ scales, -1))
    # A neighbour's neighbour counts too: if it fired, it may explain the neighbour's event.
    shared = csr_array(tril(direct + _INDIRECT * direct @ (direct + direct.T), -1))
    order = np.argsort(-shared.data.astype(np.float32), kind="stable")  # rounding must not break ties
    heads, others = row_of_entry(shared)[order], shared.indices[order]
    ranks = rank_in_group(heads)
    members = np.full((flips.shape[1], size), -1, np.int64)
    members[heads[ranks < size - 1], ranks[ranks < size - 1]] = others[ranks < size - 1]
    members = members[:, : 1 + (members >= 0).sum(axis=1).max()]
    members[:, -1] = np.arange(len(members))
    return members


class Likelihood:
    def __init__(self, flips: csr_array, strengths: np.ndarray) -> None:
        """`flips` is mechanisms by detectors. Rough strengths are enough to choose the neighbourhoods."""
        count = flips.shape[1]
        self._members = _neighbourhoods(flips, strengths, int(np.clip(np.log2(_STATES / count), *_SIZES)))
        self._states = 1 << self._members.shape[1]
        heads, bits = np.nonzero(self._members >= 0)
        values = csr_array((1 << bits, (heads, self._members[heads, bits])), (count, count))
        # For each neighbourhood, the mechanisms that touch it and the state that each alone would put it in.
        self._patterns = csr_array(values @ csr_array(flips.T))
        cells = row_of_entry(self._patterns) * self._states + self._patterns.data
        self._cells, rows = np.unique(cells, return_inverse=True)
        self._spread = csr_array(
            (np.ones(len(rows)), (rows, self._patterns.indices)), (len(self._cells), flips.shape[0])
        )

    def no_counts(self) -> np.ndarray:
        return np.zeros((len(self._members), self._states))

    def add_counts(self, counts: np.ndarray, shots: np.ndarray) -> None:
        """`shots` has a row of 0 and 1 for each shot."""
        columns = np.zeros((shots.shape[1] + 1, len(shots)), np.uint16)  # the last is for the padding
        columns[:-1] = shots.T
        values = 1 << np.arange(self._members.shape[1], dtype=np.uint16)[:, None]
        for own, members in zip(counts, self._members):
            own += np.bincount((columns[members] * values).sum(axis=0, dtype=np.uint16), minlength=self._states)

    def _distributions(self, strengths: np.ndarray) -> Iterator[tuple[slice, slice, np.ndarray, np.ndarray]]:
        """A few neighbourhoods at a time: their rows, their cells, each parity's mean and each state's probability."""
        in_cells, step = self._spread @ strengths / 2, max(1, _STATES_AT_ONCE // self._states)
        for start in range(0, len(self._members), step):
            stop = min(start + step, len(self._members))
            cells = slice(*np.searchsorted(self._cells, np.array([start, stop], np.int64) * self._states))
            table = np.zeros((stop - start, self._states))
            table.ravel()[self._cells[cells] - start * self._states] = in_cells[cells]
            table[:, 0] = -table.sum(axis=1)
            parities = np.exp(_transform(table))
            yield slice(start, stop), cells, parities, _transform(parities) / self._states + _FLOOR

    def evaluate(self, strengths: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each detector's term of the log-likelihood, and the gradient of their sum in the strengths."""
        terms, slopes, half = np.zeros(len(counts)), np.zeros(len(self._cells)), self._states // 2
        for rows, cells, parities, joint in self._distributions(strengths):
            seen, joint = counts[rows].reshape(-1, 2, half), joint.reshape(-1, 2, half)
            given = joint[:, :1] + joint[:, 1:]
            terms[rows] = np.einsum("ijk,ijk->i", seen, np.log(joint / given))
            pull = seen / joint - (seen[:, :1] + seen[:, 1:]) / given
            back = _transform(parities * _transform(pull.reshape(parities.shape)))
            slopes[cells] = (back - back[:, :1]).ravel()[self._cells[cells] - rows.start * self._states]
        return terms, slopes @ self._spread / (2 * self._states)

    def information(
        self, strengths: np.ndarray, counts: np.ndarray, directions: csr_array
    ) -> tuple[np.ndarray, np.ndarray]:
        """The shots' Fisher information: about moves along the columns of `directions`, and about each strength."""
        result, of_cells = np.zeros((directions.shape[1],) * 2), np.zeros(len(self._cells))
        states, half = np.arange(self._states, dtype=np.int64), self._states // 2
        for rows, _, _, joints in self._distributions(strengths):
            for row, joint in enumerate(joints, rows.start):
                shots = counts[row].sum()
                cells = slice(*np.searchsorted(self._cells, np.array([row, row + 1], np.int64) * self._states))
                moves = csr_array((self._spread[cells] @ directions).T)
                used = np.flatnonzero(np.diff(moves.indptr))
                patterns = self._cells[cells] - row * self._states
                flipped, off, on = joint[patterns[:, None] ^ states], joint[:half], joint[half:]
                scores = (flipped[:, half:] * off - flipped[:, :half] * on) * np.sqrt(
                    shots / (4 * off * on * (off + on))
                )
                of_cells[cells] = np.einsum("ij,ij->i", scores, scores)
                scores = moves[used] @ scores
                result[np.ix_(used, used)] += scores @ scores.T
        return result, of_cells @ self._spread
