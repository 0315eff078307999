"""The MeasurementDecoder."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import stim
from scipy.sparse import csr_array

from stim_gdsbp.decoding.algorithms import Algorithm, Window, refuse_fixed_prior, resolve
from stim_gdsbp.decoding.decoder import Decoder
from stim_gdsbp.decoding.result import Result
from stim_gdsbp.measurements.envelope import Envelope
from stim_gdsbp.measurements.inputs import Readout, checked_readout
from stim_gdsbp.measurements.reading import checked_circuit, checked_options
from stim_gdsbp.operations.text import exact_text

_ENTRIES_AT_ONCE = 1 << 21  # shots times errors and measurements
_KEPT = "predictions", "converged", "iterations", "confidence", "error_probability", "gaps", "weight"


class MeasurementDecoder:
    """Predicts observable flips from a circuit's measurements, with flags of loss or leakage and with soft readout.

    The flips are those that Stim's `compile_m2d_converter` gives for the same bits, whatever stands in for a lost one.

    >>> text = "X_ERROR(0.1) 0 1 2 \\n LOSS(0.1) 0 1 2 \\n M 0 1 2 \\n OBSERVABLE_INCLUDE(0) rec[-1] \\n"
    >>> decoder = MeasurementDecoder(text + "DETECTOR rec[-1] rec[-2] \\n DETECTOR rec[-2] rec[-3]")
    >>> decoder.decode_batch([[0, 1, 1]] * 2, lost=[[0, 0, 0], [0, 1, 1]]).tolist()
    [[0], [1]]
    """

    def __init__(
        self,
        circuit: stim.Circuit | str,
        algorithm: str | Algorithm = "gds-ensemble",
        *,
        window: Window | None = None,
        reset_reloads: bool = True,
        flag_probability: float = 1.0,
    ) -> None:
        """`algorithm` and `window` are as for `Decoder`, and the other options as for `sample_with_loss`."""
        circuit, algorithm = checked_circuit(circuit), resolve(algorithm)
        checked_options(reset_reloads, flag_probability)
        refuse_fixed_prior(algorithm)
        self._circuit = circuit
        self._options: dict[str, Any] = {
            "algorithm": algorithm,
            "window": window,
            "reset_reloads": reset_reloads,
            "flag_probability": flag_probability,
        }
        self._envelope = envelope = Envelope(circuit, reset_reloads, flag_probability)
        self._converter = circuit.compile_m2d_converter()
        self._decoder = Decoder.from_detector_error_model(
            envelope.dem, algorithm, window=window, heralds=envelope.heralds
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"circuit": exact_text(self._circuit), **self._options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        MeasurementDecoder.__init__(self, **state)

    def decode_batch(
        self,
        measurements: Any,
        *,
        lost: Any = None,
        flip_probabilities: Any = None,
        sweep_bits: Any = None,
        threads: int = 1,
    ) -> np.ndarray:
        """Predicts the flip of each observable, with one row per shot.

        Args:
            measurements: Bits, with a row per shot and a column per measurement. A lost one may hold any number.
            lost: The flags, in the same shape.
            flip_probabilities: Each measurement's own chance of being wrong, in the same shape or one row for all
                shots. It replaces the p of `M(p)`. An `X_ERROR` before a measurement is the qubit's, and stays.
            sweep_bits: A row per shot, for a circuit with `sweep[k]` controls.
            threads: The number of cores to use. The answers do not depend on it.
        """
        readout = checked_readout(self._circuit, measurements, lost, flip_probabilities, sweep_bits)
        return np.concatenate(
            [
                self._decoder.decode_batch(events, prior_changes=changes, threads=threads) ^ stand_ins
                for events, changes, stand_ins in self._pieces(readout)
            ]
        )

    def decode_detailed(
        self,
        measurements: Any,
        *,
        lost: Any = None,
        flip_probabilities: Any = None,
        sweep_bits: Any = None,
        threads: int = 1,
        gaps: bool = False,
    ) -> Result:
        """Decodes like `decode_batch`, and returns a `Result` without the fields that come after `weight`."""
        readout, rows = checked_readout(self._circuit, measurements, lost, flip_probabilities, sweep_bits), []
        for events, changes, stand_ins in self._pieces(readout):
            result = self._decoder.decode_detailed(events, prior_changes=changes, threads=threads, gaps=gaps)
            result = dataclasses.replace(result, predictions=result.predictions ^ stand_ins)
            rows.append([getattr(result, name) for name in _KEPT])
        columns = zip(_KEPT, zip(*rows))
        return Result(**{name: np.concatenate(pieces) for name, pieces in columns if pieces[0] is not None})

    def _pieces(self, readout: Readout) -> Iterator[tuple[np.ndarray, csr_array, np.ndarray]]:
        """Detection events and changes of priors with each lost bit as 0, and what the true stand-ins flip."""
        size = _ENTRIES_AT_ONCE // (self._envelope.num_errors + self._circuit.num_measurements + 1) + 1
        for start in range(0, max(len(readout.measurements), 1), size):
            bits, lost, flip_probabilities, sweep_bits = readout.piece(slice(start, start + size))
            (events, plain), (_, given) = (
                self._converter.convert(measurements=own, sweep_bits=sweep_bits, separate_observables=True)
                for own in (bits & ~lost, bits)
            )
            yield events, self._envelope.changes(events, lost, flip_probabilities), plain ^ given
