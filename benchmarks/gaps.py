"""The gaps against other ways to rank outcomes, against the published cultivation, and against the errors seen."""

import argparse
import csv
import pathlib
import time

import numpy as np
import pymatching
import scipy.special
import stim
import workloads
from harness import SEED, sinters_model

import stim_gdsbp as gds

EDGES = [1e-4, 1e-3, 1e-2, 1e-1]  # of the bands of probability
TIMED_BATCH = 64


def sample(circuit, shots, flags):
    sampler = circuit.compile_detector_sampler(seed=flags.seed)
    return sampler.sample(max(int(shots * flags.scale), TIMED_BATCH), separate_observables=True)


def with_gaps(dem, shots):
    """The predictions, the gaps, the CPU seconds for a shot, and those over plain decoding's, which takes turns."""
    decoder = gds.Decoder.from_detector_error_model(dem, "gds-ensemble")
    decoder.decode_detailed(shots[:1], gaps=True)
    results, seconds = [], np.zeros(2)
    for turn, some in enumerate(np.array_split(shots, max(len(shots) // 1024, 8))):
        start = time.process_time()
        result = decoder.decode_detailed(some, gaps=True)
        middle = time.process_time()
        results.append((result.predictions, result.gaps))
        if turn < 8:
            decoder.decode_batch(some)
            seconds += middle - start, time.process_time() - middle
            timed = sum(len(predictions) for predictions, _ in results)
    return *map(np.vstack, zip(*results)), seconds[0] / timed, seconds[0] / seconds[1]


def errors_left(is_wrong, gaps, dropped):
    """Ties are broken at random."""
    order = np.lexsort((np.random.default_rng(0).random(gaps.size), gaps.ravel()))
    return int(is_wrong.ravel()[order[int(dropped * gaps.size) :]].sum())


def report_bands(is_wrong, gaps):
    stated = scipy.special.expit(-gaps.ravel())
    bands = np.digitize(stated, EDGES)
    seen, predicted = (np.bincount(bands, values, len(EDGES) + 1) for values in (is_wrong.ravel(), stated))
    cells = (f"{a:.0f}/{b:.1f}" for a, b in zip(seen, predicted))
    print("    seen/predicted, from under 1e-4 to over 0.1:", *cells)


def as_a_detector(dem, observable):
    """The model with one observable as a last detector, and no others."""
    lines = [f"detector D{dem.num_detectors}"]
    for line in str(dem.flattened()).splitlines():
        if line.startswith("error"):
            words = [f"D{dem.num_detectors}" if word == f"L{observable}" else word for word in line.split()]
            lines.append(" ".join(word for word in words if word[0] != "L"))
    return stim.DetectorErrorModel("\n".join(lines))


def forced(weigh, shots):
    """The prediction and the gap, from the weights of decoding with the last detector set each way."""
    off, on = (weigh(np.column_stack([shots, np.full(len(shots), value)])) for value in (False, True))
    return on < off, np.abs(on - off)


def blocks(flags, count, shots):
    circuit = workloads.transversal_blocks(count, 5, 4, 0.02)
    dem, (shots, actual) = circuit.detector_error_model(), sample(circuit, shots, flags)
    predictions, gaps, _, ratio = with_gaps(dem, shots)
    by_hand, chosen = [], np.linspace(0, count - 1, 10).astype(int)  # each costs two decodes, so ten stand for all
    for observable in chosen:
        decoder = gds.Decoder.from_detector_error_model(as_a_detector(dem, observable), "gds-ensemble")
        by_hand.append(forced(lambda rows, own=decoder: own.decode_batch(rows, return_weights=True)[1], shots))
    flips, their_gaps = (np.column_stack(columns) for columns in zip(*by_hand))
    ours, theirs = (predictions != actual)[:, chosen], flips != actual[:, chosen]
    print(
        f"{count} blocks, {len(shots)} shots: without the least sure 5% of outcomes, "
        f"{errors_left(ours, gaps[:, chosen], 0.05)} of {ours.sum()} errors are left, and by hand "
        f"{errors_left(theirs, their_gaps, 0.05)} of {theirs.sum()}; {ratio:.2f} times plain decoding (target 3)"
    )
    report_bands(predictions != actual, gaps)


def surface(flags, distance, p, shots):
    circuit = workloads.surface(distance, p)
    dem, (shots, actual) = sinters_model(circuit), sample(circuit, shots, flags)
    predictions, gaps, seconds, _ = with_gaps(dem, shots)
    matching = pymatching.Matching.from_detector_error_model(as_a_detector(dem, 0), enable_correlations=True)
    start = time.process_time()
    flips, their_gaps = forced(
        lambda rows: matching.decode_batch(rows, return_weights=True, enable_correlations=True)[1], shots
    )
    ratio = seconds * len(shots) / (time.process_time() - start)
    # Its two passes make the weights inexact, so we give it its own better prediction, and a signed gap.
    usual = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
    flips, forced_flips = usual.decode_batch(shots, enable_correlations=True)[:, 0], flips
    their_gaps = np.where(flips == forced_flips, their_gaps, -their_gaps)
    cells = [
        f"{errors_left(predictions != actual, gaps, share)}/{errors_left(flips != actual[:, 0], their_gaps, share)}"
        for share in (0, 0.003, 0.01, 0.03, 0.1, 0.3)
    ]
    print(f"d = {distance} at {p:.1%}, {len(shots)} shots, in {ratio:.2f} of forced correlated matching's time")
    print("    errors left, ours/its, without 0, 0.3, 1, 3, 10 and 30%:", *cells)
    report_bands(predictions != actual, gaps)


def cultivation(flags, name, attempts):
    circuit = stim.Circuit.from_file(flags.data / "zoo" / name)
    shots, actual = sample(circuit, attempts, flags)
    places = circuit.get_detector_coordinates()
    is_kept = ~shots[:, [k for k, place in places.items() if len(place) <= 4 or place[4] == -9]].any(axis=1)
    predictions, gaps, _, ratio = with_gaps(sinters_model(circuit), shots[is_kept])
    is_wrong = predictions != actual[is_kept]
    errors = is_wrong[np.argsort(-gaps[:, 0], kind="stable"), 0].cumsum()
    print(f"{name}, {len(shots)} attempts: {ratio:.2f} times plain decoding (target 3)")
    with open(flags.data / "zoo" / "cultivation_published.csv") as file:
        for row in csv.DictReader(file):
            rate, kept = int(row["errors"]) / int(row["kept"]), int(row["kept"]) / int(row["attempts"])
            if row["circuit"] == name and rate >= 0.9e-4:
                last = np.flatnonzero(errors <= rate * np.arange(1, len(errors) + 1)).max(initial=0)
                share = (last + 1) / len(shots)
                print(f"    at {rate:.1e} we keep {share:.3f}, with {errors[last]} errors: {share / kept:.2f} times")
    report_bands(is_wrong, gaps)


def league(flags, name, shots):
    circuit = workloads.league(name, flags.data / "league")
    shots, actual = sample(circuit, shots, flags)
    predictions, gaps, _, ratio = with_gaps(sinters_model(circuit), shots)
    print(f"{name}, {len(shots)} shots: {ratio:.2f} times plain decoding")
    report_bands(predictions != actual, gaps)


def sycamore(flags):
    """Calibrated on half of each run's even shots, with the model that Google fitted to the odd ones."""
    for folder in sorted(path.parent for path in (flags.data / "sycamore").glob("*/circuit_ideal.stim")):
        dem = stim.DetectorErrorModel.from_file(folder / "pij_from_odd_for_even.dem")
        shots = stim.read_shot_data_file(
            path=folder / "detection_events.b8", format="b8", num_detectors=dem.num_detectors
        )[::2]
        actual = stim.read_shot_data_file(path=folder / "obs_flips_actual.01", format="01", num_observables=1)[::2]
        decoder = gds.Decoder.from_detector_error_model(dem, "gds-ensemble").calibrated(shots[::2], actual[::2])
        result = decoder.decode_detailed(shots[1::2])
        print(f"Sycamore {folder.name}, calibrated on {len(shots[::2])} shots and tested on as many others")
        report_bands(result.predictions != actual[1::2], -scipy.special.logit(result.error_probability))


PARTS = {
    "blocks10": (blocks, 10, 8000),
    "blocks70": (blocks, 70, 1000),
    "surface5": (surface, 5, 0.003, 300_000),
    "surface7": (surface, 7, 0.004, 150_000),
    "surface9": (surface, 9, 0.005, 50_000),
    "surface11": (surface, 11, 0.005, 30_000),
    "cultivation1": (cultivation, "cultivation_p001.stim", 200_000),
    "cultivation2": (cultivation, "cultivation_p002.stim", 100_000),
    "colour7": (league, "colour7_X_p0.002", 60_000),
    "bb72": (league, "bb72_X_p0.002", 40_000),
    "sycamore": (sycamore,),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, help="the folder that holds zoo, league and sycamore")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of shots")
    parser.add_argument("--seed", type=int, default=SEED, help="tune on another seed than this default")
    flags = parser.parse_args()
    for measure, *arguments in map(PARTS.get, flags.only):
        if flags.data or measure in (blocks, surface):
            measure(flags, *arguments)
