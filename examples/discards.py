"""Let sinter discard doubtful shots, and count convergence and iterations."""

import sinter

import stim_gdsbp as gds

if __name__ == "__main__":
    decoders = {
        "ensemble": gds.SinterDecoder("gds-ensemble"),
        "ensemble-if-sure": gds.SinterDecoder("gds-ensemble", min_confidence=3),
        "bp-if-converged": gds.SinterDecoder("gds-bp", discard_unconverged=True).with_counts(),
    }
    task = sinter.Task(circuit=gds.memory_circuit(gds.codes.rotated_toric(4), rounds=3, p=0.02))
    for stats in sinter.collect(
        tasks=[task], decoders=list(decoders), custom_decoders=decoders, num_workers=2, max_shots=5000
    ):
        print(f"{stats.decoder}: {stats.errors} errors, {stats.discards} discards", dict(stats.custom_counts))
