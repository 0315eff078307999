"""A GDS matrix as the rest of the package reads it. `matrix.nodes_of` gives one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from stim_gdsbp.model.origin import Origin
from stim_gdsbp.model.symptoms import Symptoms, mod2
from stim_gdsbp.model.triples import Catalogue


@dataclass(frozen=True, eq=False)
class Nodes:
    """An outcome is a value of a node other than 0: X, Y and Z of each quaternary node, then each binary node's flip.

    The arrays are the matrix's own, so they are only read.
    """

    outcomes: Symptoms
    priors: np.ndarray  # (4, nodes), while no herald has fired
    origin: Origin | None  # None unless the matrix came from a detector error model
    num_quaternary: int
    catalogue: Catalogue | None  # of the outcomes, if it is known already

    def outcome_index(self, nodes: np.ndarray, values: Any) -> np.ndarray:
        return np.minimum(3 * nodes, nodes + 2 * self.num_quaternary) + values - 1

    def node_and_value(self) -> tuple[np.ndarray, np.ndarray]:
        """For each outcome: the inverse of `outcome_index`."""
        count, num_binary = self.num_quaternary, self.priors.shape[1] - self.num_quaternary
        nodes = np.append(np.repeat(np.arange(count, dtype=np.int64), 3), count + np.arange(num_binary))
        return nodes, np.append(np.tile([1, 2, 3], count), np.ones(num_binary, np.int64))

    def outcomes_of(self, values: np.ndarray) -> csr_array:
        """A row a shot and a column an outcome, from a row a shot and a column a node."""
        shots, nodes = np.nonzero(values)
        return mod2(shots, self.outcome_index(nodes, values[shots, nodes]), (len(values), len(self.outcomes)))
