"""Atom loss: errors and times against averaged priors and the package qec-loss, on the same shots.

Run by itself, it takes the averaged priors from version 0.2.0 if you give --baseline, and can scan our constants.
"""

import argparse
import pathlib
import re

import numpy as np
import runners
import stim
import workloads
from harness import SEED, Job, scaled, timed
from lossy import with_loss
from runners import DEFAULT

import stim_gdsbp as gds
from stim_gdsbp.measurements import envelope

OURS, AVERAGED, PEER = "gds.MeasurementDecoder", "averaged priors", "qec-loss"
# A generated circuit or a file, the rate of loss, the shots, and those of qec-loss.
PLAN = {
    "Surface d=5, 0.2%, loss 1%": (lambda: workloads.surface(5, 0.002), 0.01, 20_000, 4000),
    "Surface d=7, 0.2%, loss 1%": (lambda: workloads.surface(7, 0.002), 0.01, 8000, 600),
    "Surface d=5, loss 1% alone": (lambda: workloads.surface(5, 0), 0.01, 20_000, 0),
    "Colour d=5, 0.1%, loss 0.4%": ("league/colour5_X_p0.001.stim", 0.004, 8000, 0),
    "Bicycle 72, 0.1%, loss 0.4%": ("league/bb72_X_p0.001.stim", 0.004, 2000, 0),
}


def _by_peer(circuit, shots, seed):
    """Its own shots, its predictions with a coin toss where it has none, and its seconds to sample and to decode."""
    import qec_loss

    theirs = qec_loss.LossyCircuit(re.sub(r"I_ERROR\[loss\]", "LOSS", str(circuit.flattened())))
    batch, sampling = timed(qec_loss.ForwardSampler(theirs, seed=seed).sample, shots, reroute_observables=True)
    predictions, seconds = timed(qec_loss.MonakaBuilder(theirs).decode_batch, batch, post_select_on_usable_shots=False)
    actual, lost = np.asarray(batch.observables), np.asarray(batch.measurements) == 2
    coins = np.random.default_rng(seed).random(actual.shape) < 0.5
    is_wrong = np.where(actual == 2, coins, np.asarray(predictions).reshape(actual.shape) != actual).any(axis=1)
    row = {"decoder": PEER, "errors": int(is_wrong.sum()), "seconds": seconds, "sampling": sampling}
    return np.asarray(batch.measurements) == 1, lost, row


def compare(data, problem, shots, is_peers, seed=SEED, baseline=None):
    source, p, *_ = PLAN[problem]
    circuit, found = with_loss(source() if callable(source) else stim.Circuit.from_file(data / source), p), []
    (measurements, lost), sampling = timed(gds.sample_with_loss, circuit, shots, seed=seed)
    if is_peers:
        measurements, lost, row = _by_peer(circuit, shots, seed)
        found.append(row)
    actual = circuit.compile_m2d_converter().convert(measurements=measurements, separate_observables=True)[1]
    ours = gds.MeasurementDecoder(circuit, DEFAULT)
    ours.decode_batch(measurements[:1], lost=lost[:1])
    decoders = {OURS: lambda given: timed(ours.decode_batch, given[0], lost=given[1])}
    if not is_peers:
        plain = runners.in_baseline(baseline, runners.averaged, "", circuit) if baseline else None
        decoders[AVERAGED] = plain or runners.averaged("", circuit)
    for name, decode in decoders.items():
        predictions, seconds = decode((measurements, lost))
        found.append({"decoder": name, "errors": int((predictions != actual).any(axis=1).sum()), "seconds": seconds})
    stated = ours.decode_detailed(measurements, lost=lost).error_probability.sum()
    found[is_peers] |= {"stated": float(stated), "sampling": sampling}
    return [{"problem": problem, "against": PEER if is_peers else AVERAGED, "shots": shots} | row for row in found]


def jobs(data, scale):
    for problem, (source, _, *counts) in PLAN.items():
        if callable(source) or (data and (data / source).exists()):
            yield from (Job(compare, (problem, scaled(n, scale), bool(k))) for k, n in enumerate(counts) if n)


def rows(finished):
    return [row for _, found in finished for row in found]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path)
    parser.add_argument("--baseline", metavar="PYTHON")
    parser.add_argument("--scale", type=float, default=0.5)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--set", nargs="+", default=[""], help="a run for each, such as SWEEPS=2 TRUST=0.9")
    flags = parser.parse_args()
    for change in flags.set:
        with runners.constant_changed(envelope, change):
            for job in jobs(flags.data, flags.scale):
                for own in (
                    []
                    if change and job.arguments[2]
                    else compare(flags.data, *job.arguments, flags.seed, flags.baseline)
                ):
                    print(
                        change,
                        *(f"{value:.3g}" if isinstance(value, float) else value for value in own.values()),
                        sep=" | ",
                    )
