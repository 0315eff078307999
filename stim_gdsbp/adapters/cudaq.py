"""Importing this registers the decoder "gds-ensemble" with NVIDIA's cudaq-qec."""

from typing import Any

import cudaq_qec as qec
import numpy as np

from stim_gdsbp.decoding.algorithms import Algorithm
from stim_gdsbp.decoding.check_matrix import CheckMatrixDecoder


@qec.decoder("gds-ensemble")
class Decoder:
    """It takes each column's probability as `error_rate_vec`, as cudaq-qec's own decoders do, and returns errors."""

    def __init__(
        self, H: Any, error_rate_vec: Any = None, algorithm: str | Algorithm = "gds-ensemble", **unsupported: Any
    ) -> None:
        if unsupported or error_rate_vec is None:
            raise ValueError(
                "gds-ensemble needs error_rate_vec, the probability of each column, and takes no other option but "
                f"algorithm. It was given: {', '.join(unsupported) or 'none'}."
            )
        qec.Decoder.__init__(self, H)
        self._decoder = CheckMatrixDecoder(H, error_channel=error_rate_vec, algorithm=algorithm)

    def decode(self, syndrome: Any) -> Any:
        """cudaq-qec gives the probability that each check fired, which is rounded."""
        result = qec.DecoderResult()
        result.result = self._decoder.decode(np.asarray(syndrome) >= 0.5).astype(float).tolist()
        result.converged = self._decoder.converge
        return result
