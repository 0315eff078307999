"""Leakage: a flag on a measurement says that the qubit leaked at some time since its reset."""

import re

import stim

import stim_gdsbp as gds

count = 4000
plain = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=5, rounds=5, after_clifford_depolarization=0.002
)
circuit = stim.Circuit(re.sub(r"CX (.*)", r"CX \1\nI_ERROR[leakage](0.003) \1", str(plain)))

measurements, leaked = gds.sample_with_loss(circuit, count)
_, actual = circuit.compile_m2d_converter().convert(measurements=measurements, separate_observables=True)

# A decoder that is told to expect no flags still knows where qubits can leak.
for name, seen, flags in ("ignored", 0, None), ("used", 1, leaked):
    predictions = gds.MeasurementDecoder(circuit, flag_probability=seen).decode_batch(measurements, lost=flags)
    print(f"flags {name}: {(predictions != actual).any(axis=1).sum()} errors in {count}")
