"""Outcomes and errors in each bin of the gap, for gds-ensemble and for correlated matching that is forced each way."""

import collections
import functools

import numpy as np
import problems
import stim
from harness import Job, pieces
from runners import CORRELATED, DEFAULT

import stim_gdsbp as gds

PLAN = {
    ("Surface d=7, 0.5%", DEFAULT): 160_000,
    ("Surface d=7, 0.5%", CORRELATED): 160_000,
    ("Colour d=7, SI1000", DEFAULT): 48_000,
    ("Bicycle 72, SI1000", DEFAULT): 24_000,
    ("Ten transversal blocks", DEFAULT): 16_000,
}
_BINS_A_NAT, _WIDEST = 4, 30


def _ours(dem):
    decoder = gds.Decoder.from_detector_error_model(dem, DEFAULT)

    def run(shots):
        result = decoder.decode_detailed(shots, gaps=True)
        return result.predictions, result.gaps

    return run


def _forced_matching(dem):
    """The observable becomes a last detector, and the gap is the difference of the weights with it set each way.

    Two passes make those weights inexact. So matching keeps its usual prediction, and the gap can be negative.
    """
    import pymatching

    last, errors = f"D{dem.num_detectors}", [str(line) for line in dem.flattened() if line.type == "error"]
    usual, forced = (
        pymatching.Matching.from_detector_error_model(own, enable_correlations=True)
        for own in (dem, stim.DetectorErrorModel("\n".join(errors).replace("L0", last)))
    )

    def run(shots):
        flips = usual.decode_batch(shots, enable_correlations=True).astype(bool)
        own, other = (
            forced.decode_batch(np.hstack([shots, bits]), return_weights=True, enable_correlations=True)[1]
            for bits in (flips, ~flips)
        )
        return flips, (other - own)[:, None]

    return run


@functools.lru_cache(maxsize=1)
def _runner(data, problem, name):
    return (_ours if name == DEFAULT else _forced_matching)(problems.model(problem, data))


def histogram(data, problem, name, start, stop):
    dem, counts = problems.model(problem, data), np.zeros((2, _BINS_A_NAT * _WIDEST + 1))
    for _, *packed in problems.batches(problem, data, start, stop):
        shots, actual = (
            np.unpackbits(rows, axis=1, count=width, bitorder="little").astype(bool)
            for rows, width in zip(packed, (dem.num_detectors, dem.num_observables))
        )
        predictions, gaps = _runner(data, problem, name)(shots)
        bins = (_BINS_A_NAT * np.clip(gaps.ravel(), 0, _WIDEST)).astype(int)
        counts += [np.bincount(bins, own, counts.shape[1]) for own in (None, (predictions != actual).ravel())]
    return counts.tolist()


def jobs(data, scale):
    for (problem, name), shots in PLAN.items():
        if problems.is_available(problem, data):
            yield from (Job(histogram, (problem, name, *own), name == DEFAULT) for own in pieces(shots, scale))


def rows(finished):
    totals, shots = collections.defaultdict(int), collections.Counter()
    for (problem, name, start, stop), counts in finished:
        totals[problem, name] += np.array(counts, int)
        shots[problem, name] += stop - start
    for (problem, name), (outcomes, errors) in totals.items():
        for k in np.flatnonzero(outcomes):
            counts = {"least_gap": k / _BINS_A_NAT, "outcomes": outcomes[k], "errors": errors[k]}
            yield {"problem": problem, "decoder": name, "shots": shots[problem, name], **counts}
