"""Trade discarded shots for a lower error rate. Usage: confidence.py [shots] [plot file]"""

import pathlib
import sys

import numpy as np

import stim_gdsbp as gds
from stim_gdsbp.experiments.plots import new_figure, plot_rates

count = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
path = pathlib.Path(sys.argv[2] if len(sys.argv) > 2 else "out/confidence.png")
circuit = gds.memory_circuit(gds.codes.rotated_toric(8), rounds=7, p=0.03)
shots, actual = circuit.compile_detector_sampler(seed=0).sample(count, separate_observables=True)
fractions = np.array([0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3])

figure, (axes,) = new_figure()
for name, used in ("gds-ensemble", count), ("gds-ensemble-fast", count), ("gds-ambp", count // 10):
    result = gds.Decoder.from_stim_circuit(circuit, name).decode_detailed(shots[:used])
    surest_first = np.argsort(-result.confidence, kind="stable")
    wrong = (result.predictions != actual[:used]).any(axis=1)[surest_first]
    kept = np.round(used * (1 - fractions)).astype(int)
    errors = np.cumsum(wrong)[kept - 1]
    plot_rates(axes, fractions, errors, kept, name)
    print(f"{name}: {errors[0]} errors in {kept[0]} shots, and {errors[4]} in the surest {kept[4]}")
axes.set(xlabel="fraction of shots discarded", ylabel="error rate of the rest", title="Toric code, L = 8, p = 3%")
axes.legend()
path.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(path)
