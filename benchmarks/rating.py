"""Fits the weights of the ensemble's rating on generated models, and checks each family as left out of the fit.

A cell of the table is errors seen / errors stated, in a decade of the stated probability. A mark shows one that is
more than three times too sure (!) or too doubtful (?), beyond sampling error. It takes about ten minutes of CPU.
"""

import argparse
import concurrent.futures
import pathlib
import time

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.stats
import stim
from models import FAMILIES, Flagged
from workloads import detectors_by_error

import stim_gdsbp as gds
from stim_gdsbp.decoding.whole.decoder import Request
from stim_gdsbp.ensemble.problem.layout import class_of_observables
from stim_gdsbp.ensemble.rating import formula, weights
from stim_gdsbp.ensemble.rating.evidence import CLUSTERS, LEGS, LOOKUP, new_records
from stim_gdsbp.measurements.sampler import LossSampler

TERMS = {CLUSTERS: formula.terms_of_clusters, LOOKUP: formula.terms_of_lookup, LEGS: formula.terms_of_legs}
DECADES = 1e-5, 1e-4, 1e-3, 1e-2, 1e-1
LOG_ROWS, KEPT_ROWS, SHARE_OF_GAPS = 300_000, 1500, 0.3
LISTED_SYNDROMES, LISTED_SHOTS = 500, 1e8
ENOUGH_ERRORS = 10  # a band of one model counts for no more, so that the commonest kinds of error do not decide all
STIFFNESS = 0.02  # pulls the weights towards 0


def with_own_priors(source, seed):
    dem, random = source.circuit.detector_error_model(), np.random.default_rng(seed)
    decoder, checks = gds.Decoder.from_detector_error_model(dem, "gds-ensemble"), detectors_by_error(dem, True)
    rates = np.array([line.args_copy()[0] for line in dem.flattened() if line.type == "error"])

    def sample(count):
        changes = random.uniform(0.05, 0.5, (count, len(rates)))
        changes *= random.random(changes.shape) < source.count / len(rates)
        happened = scipy.sparse.csr_array(1 * (random.random(changes.shape) < np.where(changes, changes, rates)))
        events, flips = np.hsplit((happened @ checks).toarray() % 2, [dem.num_detectors])
        shots, own = decoder._checked(events, False, None, scipy.sparse.csr_array(changes))
        return shots, np.packbits(flips, axis=1, bitorder="little"), own, np.ones(count)

    return decoder, sample


def by_sampling(source, seed):
    """A decoder, and a function from a count to packed shots, their flips, their own priors and their weights."""
    if isinstance(source, Flagged):
        return with_own_priors(source, seed)
    if "I_ERROR" in str(source):
        decoder, random = gds.MeasurementDecoder(source), np.random.default_rng(seed)
        sampler = LossSampler(source, True, 1)

        def sample_with_loss(count):
            measurements, lost = sampler.sample(count, random)
            events, flips = decoder._converter.convert(measurements=measurements, separate_observables=True)
            shots, own = decoder._decoder._checked(events, False, None, decoder._envelope.changes(events, lost, None))
            return shots, np.packbits(flips, axis=1, bitorder="little"), own, np.ones(count)

        return decoder._decoder, sample_with_loss
    is_circuit = isinstance(source, stim.Circuit)
    build = gds.Decoder.from_stim_circuit if is_circuit else gds.Decoder.from_detector_error_model
    sampler = source.compile_detector_sampler(seed=seed) if is_circuit else source.compile_sampler(seed=seed)
    options = {"bit_packed": True} | ({"separate_observables": True} if is_circuit else {})
    return build(source, "gds-ensemble"), lambda count: (*sampler.sample(count, **options)[:2], None, np.ones(count))


def by_listing(source):
    """The same for a tiny model, with all outcomes of its commonest syndromes, which reaches lower rates."""
    dem = source.detector_error_model() if isinstance(source, stim.Circuit) else source
    width, rates = dem.num_detectors, [line.args_copy()[0] for line in dem.flattened() if line.type == "error"]
    outcomes = np.arange(1 << width + dem.num_observables)
    chances = (outcomes == 0) * 1.0
    for rate, row in zip(rates, detectors_by_error(dem, True).toarray() % 2):
        chances = (1 - rate) * chances + rate * chances[outcomes ^ row @ (1 << np.arange(len(row)))]
    common = np.argsort(-chances.reshape(-1, 1 << width).sum(axis=0))[:LISTED_SYNDROMES]
    outcomes = outcomes[np.isin(outcomes % (1 << width), common) & (chances > 0)]
    bits = np.hsplit(outcomes[:, None] >> np.arange(len(row)) & 1, [width])
    listed = *(np.packbits(own, axis=1, bitorder="little") for own in bits), None, LISTED_SHOTS * chances[outcomes]
    return gds.Decoder.from_detector_error_model(dem, "gds-ensemble"), lambda count: listed


def are_wrong(log, is_flipped):
    """By row of a log. Of a shot's groups, the most doubtful takes the blame for the observables that are wrong."""
    shots, observables, is_whole = log.shot.astype(int), log.observable.astype(int), log.observable < 0
    finals = np.flatnonzero(log.is_final)
    keys = shots[finals] * (1 + is_flipped.shape[1]) + observables[finals]
    order = np.lexsort((-odds_of(log[finals], weights.WEIGHTS), keys))
    is_blamed = np.isin(np.arange(len(log)), finals[order[np.unique(keys[order], return_index=True)[1]]])
    final = finals[np.searchsorted(finals, np.arange(len(log)))]  # the earlier rows of a group are its steps
    truth = np.bitwise_xor.reduce(is_flipped * class_of_observables(np.arange(is_flipped.shape[1])), axis=1)
    truth = (log.flips[final].astype(np.int64) ^ truth[shots] * is_blamed[final]) & 0xFFFFFFFF
    return np.where(is_whole, log.flips != truth, is_flipped[shots, observables] & is_blamed)


def thinned(log, is_wrong, counts, random):
    """Keeps some rows of each band, and says for how many each stands."""
    bands = 2 * bands_of(log) + is_wrong
    chances = np.minimum(KEPT_ROWS / 5 * counts / np.bincount(bands, counts)[bands], 1)
    is_kept = random.random(len(log)) < chances
    return log[is_kept], is_wrong[is_kept], (counts / chances)[is_kept]


def bands_of(log):
    return 2 * np.digitize(log.rivals, DECADES[1:]) + (log.observable >= 0)


def labelled(family, index, seconds, seed):
    source, is_listed = FAMILIES[family][index](), family.startswith("tiny")
    decoder, sample = by_listing(source) if is_listed else by_sampling(source, seed)
    core, parts = decoder._core, []
    core.engine = getattr(core.engine, "whole", core.engine)
    for gaps, share in (False, 1 - SHARE_OF_GAPS), (True, SHARE_OF_GAPS):
        core._decode_chunk(sample(1)[0][:1], None, Request(gaps=gaps))
        notes = core.engine._spare_workspaces[gaps][0][0].search.notes
        notes.log, count, stop = new_records(LOG_ROWS), 8, time.process_time() + share * seconds
        while time.process_time() < stop and sum(len(part[0]) for part in parts) < 4 * LOG_ROWS * (1 + gaps):
            (shots, actual, own, counts), notes.num_logged, start = sample(count), 0, time.process_time()
            wrong = core._decode_chunk(shots, own, Request(gaps=gaps)).predictions ^ actual
            log = notes.log[: notes.num_logged].copy().view(np.recarray)
            is_flipped = np.unpackbits(wrong, axis=1, count=core.num_observables, bitorder="little")
            is_wanted = log.observable >= 0 if gaps else log.observable < 0
            if len(log):
                rows = log, are_wrong(log, is_flipped) != 0, counts[log.shot.astype(int)]
                parts.append([column[is_wanted] for column in rows])
            count *= 1 + (time.process_time() - start < seconds / 40 and len(log) < LOG_ROWS / 20)
            stop *= not is_listed
    log, is_wrong, counts = map(np.concatenate, zip(*parts))
    return log.view(np.recarray), is_wrong, counts


def gathered(family, index, flags):
    path = flags.logs / f"{family} {index}.npz"
    if not path.exists():
        rows = thinned(*labelled(family, index, flags.seconds, flags.seed), np.random.default_rng(flags.seed))
        np.savez(path, *rows)
    log, is_wrong, counts = np.load(path).values()
    bands = bands_of(log.view(np.recarray))
    return log, is_wrong, counts, counts / (1 + np.bincount(bands, counts * is_wrong)[bands] / ENOUGH_ERRORS)


def design_of(log):
    """A column for each weight but the blur."""
    return np.column_stack([term * (log.source == source) for source, terms in TERMS.items() for term in terms(log)])


def odds_of(log, fitted):
    unseen = np.exp(np.minimum(design_of(log) @ np.concatenate(fitted[1:]), log.most_unseen))
    return formula.odds_of_rivals(log, fitted.blur) + log.share * unseen


def fit(log, is_wrong, importance):
    design = design_of(log)

    def loss(values):
        found, exponents = formula.odds_of_rivals(log, values[0]), design @ values[1:]
        unseen = log.share * np.exp(np.clip(exponents, -200, log.most_unseen))
        odds, by_blur = found + unseen + 1e-30, (formula.odds_of_rivals(log, values[0] + 1e-6) - found) / 1e-6
        slopes = importance * (1 / (1 + odds) - is_wrong / odds)
        gradient = np.append(slopes @ by_blur, slopes * unseen * (exponents < log.most_unseen) @ design)
        cost = importance @ (np.log1p(odds) - is_wrong * np.log(odds))
        return cost + STIFFNESS * values @ values, gradient + 2 * STIFFNESS * values

    start = np.hstack(weights.WEIGHTS)
    bounds = [(0, None)] + [(None, None)] * (len(start) - 1)
    values = scipy.optimize.minimize(loss, start, jac=True, bounds=bounds, options={"maxcor": 30}).x.round(3)
    return formula.Weights(values[0], *np.split(values[1:], np.cumsum([len(own) for own in weights.WEIGHTS[1:-1]])))


def cells(odds, is_wrong, counts):
    stated = odds / (1 + odds)
    decades = np.digitize(stated, DECADES)
    seen, said = (np.bincount(decades, counts * own, len(DECADES) + 1) for own in (is_wrong, stated))
    is_sure, is_shy = scipy.stats.poisson.sf(seen - 1, 3 * said) < 0.01, scipy.stats.poisson.cdf(seen, said / 3) < 0.01
    return "".join(f"{a:8.0f}/{b:<8.3g}{' !?'[mark]}" for a, b, mark in zip(seen, said, is_sure + 2 * is_shy))


def write(fitted):
    rows = "".join(f"    {name}=np.array({own.tolist()}),\n" for name, own in zip(fitted._fields[1:], fitted[1:]))
    head = pathlib.Path(weights.__file__).read_text().partition("WEIGHTS =")[0]
    pathlib.Path(weights.__file__).write_text(f"{head}WEIGHTS = Weights(\n    blur={fitted.blur},\n{rows})\n")


def main(flags):
    flags.logs.mkdir(parents=True, exist_ok=True)
    jobs = [(family, index, flags) for family, makers in FAMILIES.items() for index in range(len(makers))]
    with concurrent.futures.ProcessPoolExecutor(flags.jobs) as pool:
        parts = list(pool.map(gathered, *zip(*jobs)))
    log, is_wrong, counts, importance = map(np.concatenate, zip(*parts))
    log, families = log.view(np.recarray), np.repeat([job[0] for job in jobs], [len(part[0]) for part in parts])
    print(f"{'':24}{'under 1e-5':>13}" + "".join(f"{f'from {low:g}':>18}" for low in DECADES))
    for family in FAMILIES if not flags.quick else []:
        others = families != family
        odds = odds_of(log, fit(log[others], is_wrong[others], importance[others]))
        for name, is_kind in ("shots", log.observable < 0), ("gaps", log.observable >= 0):
            rows = ~others & is_kind & (log.is_final > 0)
            print(f"{family:17}{name:6}{cells(odds[rows], is_wrong[rows], counts[rows])}", flush=True)
    fitted = fit(log, is_wrong, importance)
    print(fitted)
    if flags.write:
        write(fitted)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=pathlib.Path, default="out/rating", help="a folder; a run resumes from it")
    parser.add_argument("--seconds", type=float, default=6, help="of decoding, for each model")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="fit once, and leave out the table")
    parser.add_argument("--write", action="store_true", help="replace the package's weights")
    main(parser.parse_args())
