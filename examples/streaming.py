"""Decode a memory as its rounds arrive, without knowing how many there will be."""

import stim_gdsbp as gds

code = gds.codes.rotated_toric(6)
decoder = gds.Decoder.from_stim_circuit(gds.memory_circuit(code, 100, p=0.005), "gds-ensemble", window=gds.Window())

experiment = gds.memory_circuit(code, 600, p=0.005)
(shot,), (actual,) = experiment.compile_detector_sampler(seed=0).sample(1, separate_observables=True)
*bursts, readout = (shot[start : start + 36 * 120] for start in range(0, len(shot), 36 * 120))

stream = decoder.stream(open_ended=True)
for events in bursts:  # of 120 rounds, with 36 detectors each
    commit = stream.push_rounds(events)
    print(f"rounds {commit.rounds.start} to {commit.rounds.stop - 1}: {len(commit.errors)} errors committed")
    print("    provisionally:", stream.provisional_prediction())
stream.finish(readout)
print("prediction:", stream.prediction, "actual:", actual.astype(int))
