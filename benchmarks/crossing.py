"""Where gds-ensemble's block error rates on the toric codes L = 8 and 16, with r = L - 1, cross."""

import numpy as np
import workloads
from harness import Table, sample, score

import stim_gdsbp as gds

if __name__ == "__main__":
    table = Table("crossing", __doc__)
    for p in 0.044, 0.046, 0.048:
        for size, shots in (8, 20_000), (16, 3000):
            if table.needs(part := f"L={size} p={p}"):
                circuit = workloads.toric(size, p)
                counts = score(
                    gds.Decoder.from_stim_circuit(circuit, "gds-ensemble"), *sample(circuit, table.shots(shots))
                )
                table.add(part, [{"size": size, "p": p, "shots": counts["shots"], "errors": counts["errors"]}])
    rates, shots, errors = (
        np.array([float(row[key]) for row in table.rows]).reshape(-1, 2) for key in ("p", "shots", "errors")
    )
    draws = np.random.default_rng(0).binomial(shots.astype(int), errors / shots, (1000, *shots.shape)) / shots
    slopes, offsets = np.polyfit(rates[:, 0], np.diff(draws, axis=2)[:, :, 0].T, 1)
    print(
        "The curves cross at {1:.4f} (95%: {0:.4f} to {2:.4f})".format(
            *np.percentile(-offsets / slopes, [2.5, 50, 97.5])
        )
    )
