"""Plots the error rate against the fraction of shots kept. Usage: gaps.py stats.csv [plot file]

The CSV is from `sinter collect --decoders gds-ensemble-gaps`.
"""

import pathlib
import sys

import numpy as np
import sinter

from stim_gdsbp.experiments.plots import new_figure, plot_rates

path = pathlib.Path(sys.argv[2] if len(sys.argv) > 2 else "out/gaps.png")
figure, (axes,) = new_figure()
for stats in sinter.read_stats_from_csv_files(sys.argv[1]):
    if stats.decoder != "gds-ensemble-gaps" or not stats.custom_counts:
        continue
    # The custom count C12 is of the correct shots whose smallest gap is 12 dB, and E12 is of the wrong ones.
    decibels = sorted({int(key[1:]) for key in stats.custom_counts}, reverse=True)
    correct, wrong = (np.cumsum([stats.custom_counts[f"{kind}{gap}"] for gap in decibels]) for kind in "CE")
    kept, label = correct + wrong, str(stats.json_metadata).replace("$", r"\$")
    plot_rates(axes, kept / stats.shots, wrong, kept, label)
    half = np.searchsorted(kept, kept[-1] / 2)
    print(f"{wrong[-1]} errors in {kept[-1]} shots, and {wrong[half]} in the {kept[half]} from {decibels[half]} dB up")
if not axes.has_data():
    sys.exit(f"{sys.argv[1]} has no kept shots of gds-ensemble-gaps. Give that to sinter collect as --decoders.")
axes.set(xlabel="fraction of attempts kept", ylabel="error rate of those")
axes.legend()
path.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(path)
