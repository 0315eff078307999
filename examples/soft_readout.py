"""Analogue readout: telling the decoder how sure each measurement was beats giving it only the bits."""

import numpy as np
import scipy.special

import stim_gdsbp as gds

code, rounds, p, q, count = gds.codes.rotated_toric(6), 5, 0.02, 0.08, 3000
dem = gds.memory_circuit(code, rounds, p, q).detector_error_model()
errors = [line for line in dem.flattened() if line.type == "error"]
priors = np.tile([line.args_copy()[0] for line in errors], (count, 1))
is_readout = np.isclose(priors[0], q)

# Each outcome is a voltage of +1 in Gaussian noise, whose sign is wrong at the rate q.
random = np.random.default_rng(0)
sigma = -1 / scipy.special.ndtri(q)
voltages = random.normal(1, sigma, (count, is_readout.sum()))
happened = random.random(priors.shape) < priors
happened[:, is_readout] = voltages < 0
shots, actual, _ = dem.compile_sampler().sample(count, recorded_errors_to_replay=happened)
priors[:, is_readout] = scipy.special.expit(-2 * abs(voltages) / sigma**2)

decoder = gds.Decoder.from_detector_error_model(dem, "gds-ensemble")
for name, given in ("hard", None), ("soft", priors):
    print(
        f"{name} readout: {(decoder.decode_batch(shots, priors=given) != actual).any(axis=1).sum()} errors in {count}"
    )
