"""Analogue readout: telling the decoder how sure each measurement was beats giving it only the bits."""

import numpy as np
import scipy.special
import stim

import stim_gdsbp as gds

wrong, count = 0.04, 3000
circuit = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=5, rounds=5, after_clifford_depolarization=0.004
)

# Each outcome is a voltage of +1 or -1 in Gaussian noise, so that its sign is sometimes wrong.
sigma = -1 / scipy.special.ndtri(wrong)
voltages = np.random.default_rng(0).normal(1 - 2 * circuit.compile_sampler(seed=0).sample(count), sigma)
measurements, chances = voltages < 0, scipy.special.expit(-2 * abs(voltages) / sigma**2)
_, actual = circuit.compile_m2d_converter().convert(measurements=measurements, separate_observables=True)

decoder = gds.MeasurementDecoder(circuit)
for name, given in ("hard", np.full(circuit.num_measurements, wrong)), ("soft", chances):
    predictions = decoder.decode_batch(measurements, flip_probabilities=given)
    print(f"{name} readout: {(predictions != actual).any(axis=1).sum()} errors in {count}")
