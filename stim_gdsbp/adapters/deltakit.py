"""A decoder for Riverlane's deltakit."""

from collections.abc import Sequence, Set
from typing import Any

import numpy as np
from deltakit_core.decoding_graphs import OrderedDecodingEdges, OrderedSyndrome
from deltakit_decode._abstract_matching_decoders import GraphDecoder  # its decoders' base class has no public name

from stim_gdsbp.decoding import decoder
from stim_gdsbp.decoding.algorithms import Algorithm
from stim_gdsbp.decoding.inputs.columns import columns_from_lists


class Decoder(GraphDecoder):
    """It takes a graph or a hypergraph, and its logicals, as deltakit's own decoders do."""

    name = "stim-gdsbp"

    def __init__(
        self, decoding_graph: Any, logicals: Sequence[Set[Any]], algorithm: str | Algorithm = "gds-ensemble"
    ) -> None:
        super().__init__(decoding_graph, logicals)
        edges, self._width = decoding_graph.edges, max(decoding_graph.nodes) + 1
        self._is_detector = ~np.isin(np.arange(self._width), list(decoding_graph.boundaries))
        self._decoder = decoder.Decoder.from_check_matrix(
            columns_from_lists([[node for node in edge if self._is_detector[node]] for edge in edges], self._width),
            error_probabilities=[decoding_graph.edge_records[edge].p_err for edge in edges],
            faults_matrix=columns_from_lists(self.logicals_edge_list, len(edges)).T,
            algorithm=algorithm,
        )

    def _shots(self, syndromes: Any) -> np.ndarray:
        """deltakit's batches may stop before a boundary, or before the last detectors if those have no edges."""
        given = np.asarray(syndromes, bool)[:, : self._width]
        return np.pad(given, ((0, 0), (0, self._width - given.shape[1]))) & self._is_detector

    def decode_batch_to_logical_flip(self, syndrome_batch: np.ndarray) -> np.ndarray:
        return self._decoder.decode_batch(self._shots(syndrome_batch))

    def decode_batch_to_full_correction(self, syndrome_batch: np.ndarray) -> np.ndarray:
        return self._decoder.decode_batch_to_errors(self._shots(syndrome_batch)).astype(np.uint8).toarray()

    def decode_to_full_correction(self, syndrome: OrderedSyndrome) -> OrderedDecodingEdges:
        errors = self._decoder.decode_to_errors(self._shots([syndrome.as_bitstring(self._width)])[0])
        return OrderedDecodingEdges([self.decoding_graph.edges[index] for index in errors])
