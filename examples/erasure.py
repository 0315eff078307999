"""Heralded erasure: decoding with the heralds, against decoding the same shots without them."""

import stim_gdsbp as gds

code, rounds, p, erasure, count = gds.codes.rotated_toric(6), 5, 0.01, 0.08, 3000
circuit = gds.memory_circuit(code, rounds, p, erasure=erasure)
shots, actual = circuit.compile_detector_sampler(seed=0).sample(count, separate_observables=True)

# To a decoder that does not see the heralds, erasure is more depolarizing noise.
blind = gds.memory_circuit(code, rounds, p * (1 - erasure) + 0.75 * erasure, q=p)
is_check = [y >= 0 for _, y, _ in circuit.get_detector_coordinates().values()]

for name, model, events in ("ignored", blind, shots[:, is_check]), ("used", circuit, shots):
    predictions = gds.Decoder.from_stim_circuit(model, "gds-ensemble").decode_batch(events)
    print(f"heralds {name}: {(predictions != actual).any(axis=1).sum()} errors in {count}")
