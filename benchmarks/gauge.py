"""Compares the checkout's ensemble with a baseline on the same shots, in about ten minutes.

The baseline is another installation (--baseline), or else the checkout itself before the changes of --set. `lost` and
`gained` count the shots that only the baseline, or only the checkout, gets right. `sure` is errors seen / predicted
among the shots that are rated under 1%. Times are CPU times, and the two decoders take turns.
"""

import argparse
import ast
import fnmatch
import functools
import math
import pathlib

import models
import numpy as np
import runners
import scipy.stats
import stim
import workloads
from harness import SEED, sinters_model

SURE, MOST_IN_A_TURN, LEAST_TURNS = 0.01, 1024, 8
# The numbers of shots give each decoder a few seconds. A name with a slash is a file under --data, one that ends in a
# number is a model of that family, and after a comma comes a way to decode.
SHOTS = {
    "zoo/golay23_p03.dem": 200_000,
    "zoo/residue47_p02.dem": 100_000,
    "zoo/hamming225_p01.dem": 50_000,
    "zoo/haah_L4_p04.dem": 30_000,
    "zoo/product625_p04.dem": 8_000,
    "zoo/toric3d_L6_p17.dem": 1_200,
    "zoo/bb72_phenom_p03.stim": 25_000,
    "zoo/toric12_p003.stim": 30_000,
    "zoo/ten_blocks_d5_p02.stim": 3_000,
    "zoo/lattice_surgery_d5_p001.stim": 40_000,
    "zoo/transcx_d7_p001.stim": 15_000,
    "zoo/transcx_d11_p001.stim": 2_000,
    "zoo/bb144_si1000_p003.stim": 600,
    "zoo/cultivation_p001.stim": 3_000,
    "zoo/cultivation_p002.stim": 1_500,
    "league/surface5_X_p0.002.stim": 150_000,
    "league/surface11_X_p0.002.stim": 30_000,
    "league/colour5_X_p0.002.stim": 40_000,
    "league/colour7_X_p0.002.stim": 15_000,
    "league/colour9_X_p0.001.stim": 10_000,
    "league/bb72_X_p0.002.stim": 12_000,
    "league/bb144_X_p0.001.stim": 3_000,
    "public_circuits/honeycomb_6x9_si1000_p001.stim": 20_000,
    "public_circuits/transcx_d3_si1000_p001_epr.stim": 150_000,
    "T8": 30_000,
    "T16": 1_500,
    "S7": 60_000,
    "S11 p=0.1%": 200_000,
    "B144": 2_500,
    "heralded erasure": 10_000,
    "S7, gaps": 15_000,
    "T8, gaps": 5_000,
    "bicycle circuits 1, gaps": 1_500,
    "S5 long, windows": 6_000,
    "B72, windows": 2_000,
    "S7 p=0.1%, priors": 40_000,
    "B72, priors": 2_000,
    "colour circuits 1, priors": 10_000,
    "surface 0": 200_000,
    "repetition 1": 2_000,
    "toric 0": 100_000,
    "colour 0": 40_000,
    "colour 1": 20_000,
    "colour circuits 0": 100_000,
    "colour circuits 2": 10_000,
    "bicycle 0": 20_000,
    "bicycle circuits 1": 15_000,
    "product 1": 3_000,
    "3D toric 0": 10_000,
    "4D toric 0": 5_000,
    "dense 1": 15_000,
    "dense 2": 15_000,
    "many observables 0": 100_000,
    "transversal 0": 100_000,
    "transversal 2": 5_000,
    "erasure alone 0": 20_000,
    "erasure 1": 15_000,
    "uneven 0": 40_000,
    "uneven 3": 100_000,
    "biased 0": 50_000,
    "biased 1": 25_000,
    "biased 2": 30_000,
}


def sample_model(dem, count, seed):
    return dem.compile_sampler(seed=seed).sample(count, bit_packed=True)[:2]


def load(name, data):
    """The model and a sampler of packed shots and flips, or None for a file if no folder was given."""
    name = name.partition(", ")[0]
    if "/" in name and not data:
        return None
    if "/" in name:
        circuit = (stim.DetectorErrorModel if name.endswith(".dem") else stim.Circuit).from_file(data / name)
    elif name in workloads.GENERATED:
        circuit = workloads.GENERATED[name]()
    else:
        family, _, index = name.rpartition(" ")
        circuit = models.FAMILIES[family][int(index)]()
    if isinstance(circuit, stim.DetectorErrorModel):
        return circuit, functools.partial(sample_model, circuit)
    options = {"separate_observables": True, "bit_packed": True}
    return sinters_model(circuit), lambda count, seed: circuit.compile_detector_sampler(seed=seed).sample(
        count, **options
    )


def take_turns(decoders, shots, actual):
    """For each decoder: which shots it gets wrong, its probabilities of error, and its seconds."""
    size, turns = min(MOST_IN_A_TURN, math.ceil(len(shots) / LEAST_TURNS)), [[] for _ in decoders]
    for start in range(0, len(shots), size):
        for decode, own in zip(decoders, turns):
            own.append(decode(shots[start : start + size]))
    columns = [zip(*own) for own in turns]
    return [((np.vstack(flips) != actual).any(axis=1), np.hstack(rated), sum(took)) for flips, rated, took in columns]


def compare(ours, theirs):
    row = {"shots": len(ours[0]), "lost": (ours[0] & ~theirs[0]).sum(), "gained": (theirs[0] & ~ours[0]).sum()}
    for prefix, (wrong, rated, seconds) in ("", ours), ("base_", theirs):
        sure = rated < SURE
        values = wrong.sum(), rated.sum(), wrong[sure].sum(), rated[sure].sum(), seconds
        row |= {
            prefix + key: value for key, value in zip(("errors", "predicted", "sure", "promised", "seconds"), values)
        }
    return row


HEADER = (
    f"{'':22}{'shots':>8}{'lost':>6}{'gained':>7} {'errors':>7}/{'predicted':<9}{'sure':>5}/{'':<7}{'us':>8}{'time':>6}"
    f" | baseline: errors/predicted, sure"
)


def line(name, row, ratio):
    """A star marks a loss that a sign test puts beyond chance, at 1%."""
    is_worse = scipy.stats.binom.sf(row["lost"] - 1, row["lost"] + row["gained"], 0.5) < 0.01
    return (
        "{name:22.22}{shots:8}{lost:6}{gained:7}{star}{errors:7}/{predicted:<9.1f}{sure:5}/{promised:<7.1f}{us:8.1f}"
        "{ratio:6.2f} | {base_errors:7}/{base_predicted:<9.1f}{base_sure:5}/{base_promised:.1f}"
    ).format(name=name, star=" *"[int(is_worse)], us=1e6 * row["seconds"] / row["shots"], ratio=ratio, **row)


def pooled(rows):
    """Sums the counts, and takes the geometric mean of the ratios of times."""
    ratio = scipy.stats.gmean([row["seconds"] / row["base_seconds"] for row in rows])
    return line("pooled", {key: sum(row[key] for row in rows) for key in rows[0]}, ratio)


def setting(text):
    name, _, value = text.partition("=")
    return name, ast.literal_eval(value)


def read_flags():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--baseline", metavar="PYTHON", help="the interpreter of a venv that holds another version")
    parser.add_argument(
        "--set", nargs="+", type=setting, default=[], help="changed settings, as in search.legs.noise=0.0"
    )
    parser.add_argument("--data", type=pathlib.Path, help="the folder that holds zoo, league and public_circuits")
    parser.add_argument("--decoder", default=runners.DEFAULT)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the names of the workloads to run")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of shots")
    parser.add_argument("--seed", type=int, default=SEED, help="tune on another seed than this default")
    flags = parser.parse_args()
    if not flags.baseline and not flags.set:
        parser.error("There is nothing to compare. Give --baseline or --set.")
    return flags


def main():
    flags, rows = read_flags(), []
    print(HEADER)
    for name, count in SHOTS.items():
        if any(fnmatch.fnmatchcase(name, f"*{part}*") for part in flags.only) and (loaded := load(name, flags.data)):
            (dem, sample), decoder = loaded, ", ".join([flags.decoder, *name.split(", ")[1:]])
            if flags.baseline:
                theirs = runners.in_baseline(flags.baseline, runners.rated, decoder, dem)
            else:
                theirs = runners.rated(decoder, dem)
            decoders = runners.rated(decoder, dem, dict(flags.set)), theirs
            row = compare(*take_turns(decoders, *sample(math.ceil(count * flags.scale), flags.seed)))
            print(line(name.rpartition("/")[2], row, row["seconds"] / row["base_seconds"]), flush=True)
            rows.append(row)
    print(pooled(rows))


if __name__ == "__main__":
    main()
