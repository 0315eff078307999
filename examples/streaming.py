"""Decode a long memory as its rounds arrive."""

import stim_gdsbp as gds

circuit = gds.memory_circuit(gds.codes.rotated_toric(6), rounds=600, p=0.005)
(shot,), (actual,) = circuit.compile_detector_sampler(seed=0).sample(1, separate_observables=True)
stream = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble", window=gds.Window(12, 6)).stream()
while not stream.finished:
    commit = stream.push(shot[stream.next_detectors])
    if commit is not None and commit.rounds.start % 120 == 0:
        print(f"rounds {commit.rounds.start} to {commit.rounds.stop - 1}: {len(commit.errors)} errors committed")
print("prediction:", stream.prediction, "actual:", actual.astype(int))
