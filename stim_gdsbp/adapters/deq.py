"""The class that Microsoft's deq loads with `--decoder python`."""

import dataclasses
from typing import Any

import numpy as np

from stim_gdsbp.decoding.algorithms import Ensemble
from stim_gdsbp.decoding.check_matrix import CheckMatrixDecoder
from stim_gdsbp.decoding.inputs.columns import columns_from_lists


class Decoder:
    """`config` may hold the settings of an `Ensemble`."""

    def __init__(self, hypergraph: Any, config: dict[str, Any] | None = None) -> None:
        known = [field.name for field in dataclasses.fields(Ensemble)]
        if unknown := sorted(set(config or {}) - set(known)):
            raise ValueError(f"stim-gdsbp has no setting {unknown[0]!r}. Its settings are {', '.join(known)}.")
        edges, self._width = list(hypergraph.hyperedges), int(hypergraph.vertex_num)
        checks, settings = columns_from_lists([edge.vertices for edge in edges], self._width), Ensemble(**config or {})
        rates = [edge.probability for edge in edges]
        self._decoder = CheckMatrixDecoder(checks, error_channel=rates, algorithm=settings) if checks.nnz else None

    def decode(self, syndrome: list[int]) -> list[int]:
        """Takes the vertices that fired, and returns the hyperedges of a likely error."""
        if self._decoder is None:
            return []
        return np.flatnonzero(self._decoder.decode(np.isin(np.arange(self._width), syndrome))).tolist()

    def reset(self) -> None:
        """No shot depends on an earlier one, so there is nothing to clear."""
