"""Shares the decodes among the steps of an estimate."""

import dataclasses
from collections.abc import Callable

import numpy as np
import sinter
import stim

from stim_gdsbp import _validate
from stim_gdsbp.decoding.algorithms import Algorithm
from stim_gdsbp.experiments.rare_events.culprits import Culprits
from stim_gdsbp.experiments.rare_events.descent import descend
from stim_gdsbp.experiments.rare_events.direct import sample_directly
from stim_gdsbp.experiments.rare_events.fault_sets import FaultSets
from stim_gdsbp.experiments.rare_events.fragile import are_fragile
from stim_gdsbp.experiments.rare_events.inputs import Decode, compile_decoder, error_model, find_decoder
from stim_gdsbp.experiments.rare_events.likeliest import Likeliest
from stim_gdsbp.experiments.rare_events.noise import Noise
from stim_gdsbp.experiments.rare_events.result import ErrorRateEstimate
from stim_gdsbp.experiments.rare_events.shrinking import shrink
from stim_gdsbp.experiments.rare_events.tally import Tally
from stim_gdsbp.experiments.rare_events.top_scale import top_scale
from stim_gdsbp.experiments.rare_events.trials import Trials
from stim_gdsbp.experiments.rare_events.verdict import Evidence, judge
from stim_gdsbp.operations.naming import NamedErrors

MIN_SHOTS = 100
# Shares of max_shots. The descent plans for a share of what these leave, and direct sampling takes the rest.
_LIKELIEST, _CULPRITS, _TOP_SCALE, _FRAGILE, _SHRINKING = 0.15, 0.03, 0.1, 0.02, 0.04
_DESCENT = 0.8
_MOST_FRAGILE_SHOTS, _MOST_SHRINKING_SHOTS = 4000, 8000
_MOST_STARTS = 32
_LEAST_MEAN = 1e-150  # below it, the probability of two faults underflows


def estimate_error_rate(
    circuit_or_dem: stim.Circuit | stim.DetectorErrorModel,
    decoder: str | sinter.Decoder | Algorithm = "gds-ensemble",
    *,
    max_shots: int,
    seed: int | None = None,
) -> ErrorRateEstimate:
    """Estimates a decoder's logical error rate per shot, also where it is far below 1 / max_shots.

    Args:
        circuit_or_dem: The noisy circuit, or its detector error model.
        decoder: A name that sinter knows, a sinter.Decoder, or settings such as Ensemble().
        max_shots: The most shots that the decoder is given.
        seed: The same seed gives the same result, for the same package version, decoder version and CPU.
    """
    max_shots = _validate.integer("max_shots", max_shots, MIN_SHOTS)
    seed = None if seed is None else _validate.integer("seed", seed, 0)
    found, dem = find_decoder(decoder), error_model(circuit_or_dem)
    result = estimate(dem, Noise(dem), compile_decoder(found, dem), max_shots, np.random.default_rng(seed))
    if result.lightest_failure is None:
        return result
    circuit = circuit_or_dem.copy() if isinstance(circuit_or_dem, stim.Circuit) else None
    return dataclasses.replace(result, lightest_failure=NamedErrors.of(result.lightest_failure, dem, circuit))


def estimate(
    dem: stim.DetectorErrorModel,
    noise: Noise,
    decode: Decode,
    max_shots: int,
    rng: np.random.Generator,
    progress: Callable[[int], None] | None = None,
) -> ErrorRateEstimate:
    shrinking = min(int(_SHRINKING * max_shots), _MOST_SHRINKING_SHOTS)
    trials = Trials(noise, decode, max_shots, progress)
    evidence, starts = gather(trials, max_shots, max_shots - shrinking, rng)
    trials.limit = min(max_shots, trials.used + shrinking)
    shrink(trials, starts, rng)
    lightest = None if trials.lightest is None else tuple(sorted(noise.errors[trials.lightest].tolist()))
    return ErrorRateEstimate(**judge(evidence)._asdict(), shots=trials.used, lightest_failure=lightest, dem=dem)


def gather(trials: Trials, max_shots: int, end: int, rng: np.random.Generator) -> tuple[Evidence, FaultSets]:
    """Uses at most `end` decodes, unless that is enough to try every set. Also returns failures to shrink."""
    num_sets = 2 ** min(len(trials.noise), 64)
    likeliest = Likeliest(trials, num_sets if num_sets <= max_shots else int(_LIKELIEST * max_shots))
    evidence, starts = Evidence(likeliest.rate, likeliest.untried), FaultSets.stack([])
    if likeliest.untried <= 1e-6 * likeliest.rate or not likeliest.untried:
        evidence.direct = Tally(unseen=likeliest.untried)
        return evidence, starts
    if trials.noise.mean < _LEAST_MEAN:
        raise ValueError(
            f"The model's probabilities add up to {trials.noise.mean:.3g}, so the chance of two errors is too small "
            f"for floating point. Raise the noise until they add up to at least {_LEAST_MEAN:g}."
        )
    trials.limit = end - min(int(_FRAGILE * max_shots), _MOST_FRAGILE_SHOTS)
    culprits = Culprits(trials, likeliest)
    evidence.culprits = culprits.sample(int(_CULPRITS * max_shots), rng)

    def is_open(sets: FaultSets) -> np.ndarray:
        return ~likeliest.tried(sets) & (culprits.count_in(sets) == 0)

    top, negligible = top_scale(trials, int(_TOP_SCALE * max_shots), rng), 1.0
    if top > 1:
        population, evidence.levels = descend(trials, top, int(_DESCENT * trials.left), rng)
        if population.scale == 1:
            evidence.descent, evidence.population = population.tally(is_open(population.sets)), population
        negligible = evidence.levels[-1][1].total / 10
        by_size = np.argsort(population.sets.sizes, kind="stable")
        firsts = np.unique(population.families[by_size], return_index=True)[1]
        starts = population.sets.take(by_size[np.sort(firsts)[:_MOST_STARTS]])
    direct = sample_directly(trials, is_open, 2 if likeliest.has_all_singles else 1, negligible, rng)
    evidence.direct = direct.tally

    if top > 1:
        trials.limit = min(end, trials.used + _MOST_FRAGILE_SHOTS)
        suspects = FaultSets.stack([direct.examples, likeliest.failing])
        fragile = are_fragile(trials, suspects, top, rng)
        # Where one such failure was seen, others of its size may have been missed.
        sizes = np.clip(suspects.sizes[fragile], 1, len(direct.weights))
        seen = direct.tally.weights[np.flatnonzero(fragile[: len(direct.examples)])]
        evidence.fragile = Tally(seen, float(direct.weights[sizes - 1].max(initial=0)))
    return evidence, starts
