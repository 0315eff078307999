"""stim-gdsbp compile"""

import argparse
import warnings

import numpy as np
import scipy.sparse
import stim

from stim_gdsbp._progress import progress_bar
from stim_gdsbp.codes import bb72, rotated_toric
from stim_gdsbp.codes.circuits import memory_circuit
from stim_gdsbp.decoding.algorithms import PRESETS, Ensemble, Window
from stim_gdsbp.decoding.check_matrix import CheckMatrixDecoder
from stim_gdsbp.decoding.decoder import Decoder
from stim_gdsbp.diagnosis.distance.search import find_distance
from stim_gdsbp.ensemble.projected import compile_projection
from stim_gdsbp.ensemble.scheduler import run_batch
from stim_gdsbp.experiments.rare_events.estimate import estimate_error_rate
from stim_gdsbp.kernels.cache import NO_CACHE
from stim_gdsbp.measurements.decoder import MeasurementDecoder
from stim_gdsbp.measurements.sampler import sample_with_loss


def run(parser: argparse.ArgumentParser, arguments: list[str]) -> None:
    parser.parse_args(arguments)
    with progress_bar() as show, warnings.catch_warnings():
        warnings.filterwarnings("error", NO_CACHE)
        try:
            for done, name in enumerate(PRESETS):
                show(done / (len(PRESETS) + 1), name)
                _use_decoder(name)
            show(len(PRESETS) / (len(PRESETS) + 1), "the other tools")
            _use_tools()
        except UserWarning as warning:
            raise OSError(str(warning)) from None
    folder = run_batch.stats.cache_path
    print(f"Every decoder is compiled for this kind of CPU{f', in folders like {folder}' if folder else ''}.")


def _use_decoder(name: str) -> None:
    for erasure in 0, 0.05:
        circuit = memory_circuit(rotated_toric(4), 8, 0.03, erasure=erasure)
        shots = circuit.compile_detector_sampler(seed=0).sample(32)
        for window in None, Window(6, 3):
            decoder = Decoder.from_stim_circuit(circuit, name, window=window)
            decoder.decode_detailed(shots, gaps=isinstance(decoder.algorithm, Ensemble))
            shape = len(shots), circuit.detector_error_model(approximate_disjoint_errors=True).num_errors
            decoder.decode_batch(shots, prior_changes=scipy.sparse.eye_array(*shape, format="csr") / 4)


def _use_tools() -> None:
    compile_projection()
    CheckMatrixDecoder(np.eye(2), error_rate=0.1)
    circuit = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2, after_clifford_depolarization=0.1)
    Decoder.from_stim_circuit(circuit, "gds-ensemble")
    estimate_error_rate(circuit, max_shots=200, seed=0)
    find_distance(bb72(), effort=0.001)
    lossy = stim.Circuit(str(circuit).replace("TICK", "TICK\nI_ERROR[loss](0.1) 0 1"))
    measurements, lost = sample_with_loss(lossy, 32, seed=0)
    MeasurementDecoder(lossy).decode_batch(measurements, lost=lost)
