"""Leakage flags as prior changes: a qubit that is flagged after a layer of gates was scrambled in that layer."""

import collections

import numpy as np
import scipy.sparse
import stim

import stim_gdsbp as gds

count, leakage = 4000, 0.004
circuit = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=5, rounds=5, after_clifford_depolarization=0.002
).flattened()

# After each two-qubit gate, both its qubits get a rare channel with a tag of its own. Stim keeps tagged errors apart.
tagged, places = stim.Circuit(), 0
for instruction in circuit:
    tagged.append(instruction)
    for target in instruction.targets_copy() if instruction.name == "CX" else ():
        tagged.append("DEPOLARIZE1", [target], 1e-6, tag=str(places))
        places += 1
dem = tagged.detector_error_model().flattened()
errors_of = collections.defaultdict(list)
for index, line in enumerate(line for line in dem if line.type == "error"):
    if line.tag:
        errors_of[int(line.tag)].append(index)

# A flag raises each error of its place to a half.
random = np.random.default_rng(0)
flags = np.argwhere(random.random((count, places)) < leakage)
rows, columns = np.array([(shot, error) for shot, place in flags for error in errors_of[place]]).T
changes = scipy.sparse.csr_array((np.full(len(rows), 0.5), (rows, columns)), (count, dem.num_errors))

happened = dem.compile_sampler(seed=0).sample(count, return_errors=True)[2]
happened[rows, columns] = random.random(len(rows)) < 0.5
shots, actual, _ = dem.compile_sampler().sample(count, recorded_errors_to_replay=happened)

decoder = gds.Decoder.from_detector_error_model(dem, "gds-ensemble")
for name, given in ("ignored", None), ("used", changes):
    wrong = (decoder.decode_batch(shots, prior_changes=given) != actual).any(axis=1)
    print(f"flags {name}: {wrong.sum()} errors in {count}")
