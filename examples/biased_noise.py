"""The XZZX code under noise that is biased towards Z, against PyMatching on the same shots."""

import pymatching

import stim_gdsbp as gds

p, count = 0.04, 10_000
for bias in 0.5, 10, 100:  # pz / (px + py); 0.5 is depolarizing noise
    rare = p / (2 + 2 * bias)
    circuit = gds.memory_circuit(gds.codes.xzzx(5), rounds=4, p=(rare, rare, p - 2 * rare))
    dem = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    shots, actual = circuit.compile_detector_sampler(seed=0).sample(count, separate_observables=True)
    matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
    predictions = {
        "pymatching": matching.decode_batch(shots),
        "pymatching-correlated": matching.decode_batch(shots, enable_correlations=True),
        "gds-ensemble": gds.Decoder.from_detector_error_model(dem, "gds-ensemble").decode_batch(shots),
    }
    for name, predicted in predictions.items():
        print(f"bias {bias}, {name}: {(predicted != actual).any(axis=1).sum()} errors in {count}")
