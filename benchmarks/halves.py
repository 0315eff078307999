"""Plants just under half of a light logical operator, alone and amid noise, and counts failures beside a baseline's.

Sampling cannot see a floor, with which speed at low noise is easily bought.
"""

import argparse
import pathlib

import numpy as np
import runners
import stim
import workloads
from harness import SEED

import stim_gdsbp as gds

CIRCUITS, OPERATORS = ("bb72", "bb90", "bb144", "colour7", "colour9"), 8


def planted(circuit, count, random):
    """Rows of detection events and observable flips."""
    found = [gds.find_distance(circuit, seed, effort=0.02) for seed in range(OPERATORS)]
    rows, size = workloads.detectors_by_error(found[0].dem, True), (min(own.upper for own in found) - 1) // 2
    picks = (random.choice(found[k % OPERATORS].errors, size, replace=False) for k in range(count))
    return np.array([rows[own].sum(axis=0) % 2 for own in picks], bool)


def main(flags):
    for name in CIRCUITS:
        circuit = stim.Circuit.from_file(flags.data / "league" / f"{name}_X_p0.001.stim")
        dem, halves = circuit.detector_error_model(), planted(circuit, flags.shots, np.random.default_rng(flags.seed))
        noise = circuit.compile_detector_sampler(seed=flags.seed).sample(flags.shots, append_observables=True)
        ours = runners.rated(flags.decoder, dem)
        theirs = runners.in_baseline(flags.baseline, runners.rated, flags.decoder, dem)
        for setting, rows in ("alone", halves), ("amid noise", halves ^ noise):
            shots, actual = (
                np.packbits(own, axis=1, bitorder="little") for own in np.hsplit(rows, [dem.num_detectors])
            )
            a, b = ((decode(shots)[0] != actual).any(axis=1) for decode in (ours, theirs))
            print(f"{name}, {setting}: {a.sum()} for {b.sum()}, {(a & ~b).sum()} lost and {(b & ~a).sum()} gained")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", metavar="PYTHON", required=True, help="the interpreter of another installation")
    parser.add_argument("--data", type=pathlib.Path, required=True, help="the folder that holds league")
    parser.add_argument("--decoder", default=runners.DEFAULT)
    parser.add_argument("--shots", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=SEED)
    main(parser.parse_args())
