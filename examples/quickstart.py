"""Decode a circuit's shots, then ask the decoder what it saw."""

import stim

import stim_gdsbp as gds

circuit = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=5, rounds=5, after_clifford_depolarization=0.008
)
shots, actual = circuit.compile_detector_sampler(seed=0).sample(2000, separate_observables=True)
decoder = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble")
result = decoder.decode_detailed(shots)
print("mistakes:", (result.predictions != actual).any(axis=1).sum(), "of", len(shots))

doubtful = result.confidence.argmin()
errors = [line for line in circuit.detector_error_model().flattened() if line.type == "error"]
print(f"The most doubtful shot has confidence {result.confidence[doubtful]:.2f}, and is explained by:")
for index in decoder.decode_to_errors(shots[doubtful]):
    print(f"  {index}: {errors[index]}")
