"""Plain and degenerate inputs, on which a guess about the model's shape is likeliest to go wrong.

STIM_GDSBP_SWEEP=all takes every case, with more shots, in place of a seeded few.
"""

import itertools
import os

import numpy as np
import pymatching
import pytest
import stim
from helpers import FIVE_QUBIT, STEANE, distribution, model, sample

import stim_gdsbp as gds

pytestmark = pytest.mark.filterwarnings("error")

IS_FULL = os.environ.get("STIM_GDSBP_SWEEP") == "all"
SHOTS, CASES_OF_A_KIND = (2000, None) if IS_FULL else (400, 40)
NOISE = {
    "before_round_data_depolarization": 0.04,
    "after_clifford_depolarization": 0.004,
    "before_measure_flip_probability": 0.02,
    "after_reset_flip_probability": 0.01,
}
SUBSETS = [subset for size in (1, 2, 3, 4) for subset in itertools.combinations(NOISE, size)]
TASKS = [f"surface_code:{layout}rotated_memory_{basis}" for layout in ("", "un") for basis in "xz"]
CODES = {
    **{f"surface{size}": gds.codes.rotated_surface(size) for size in (2, 3, 4, 6, 7)},
    **{f"toric{size}": gds.codes.rotated_toric(size) for size in (2, 4, 6)},
    "five": FIVE_QUBIT,
    "steane": STEANE,
    "bb72": gds.codes.bb72(),
}


def generated(task, distance, rounds, noise):
    return stim.Circuit.generated(task, distance=distance, rounds=rounds, **{name: NOISE[name] for name in noise})


def memory(code, rounds, p, q, erasure):
    return gds.memory_circuit(CODES[code], rounds, p, q, erasure=erasure)


def biased(pauli, make, *arguments):
    return stim.Circuit(str(make(*arguments)).replace("DEPOLARIZE1", f"{pauli}_ERROR"))


def side_by_side(task, distances, rounds, noise):
    both = stim.DetectorErrorModel()
    for index, distance in enumerate(distances):
        dem = model(generated(task, distance, rounds, noise), decompose_errors=True).flattened()
        both += stim.DetectorErrorModel(f"{dem}\nshift_detectors {dem.num_detectors}".replace("L0", f"L{index}"))
    return both


def some(*choices):
    cases = list(itertools.product(*choices))
    return [cases[k] for k in np.random.default_rng(0).permutation(len(cases))[:CASES_OF_A_KIND]]


CASES = [
    (generated, TASKS[0], 7, 1, SUBSETS[0]),
    (generated, TASKS[1], 7, 1, SUBSETS[0]),
    *some([generated], [*TASKS, "repetition_code:memory"], range(2, 9), (1, 2, 3), SUBSETS),
    *some([generated], ["color_code:memory_xyz"], (3, 5, 7), (2, 3), SUBSETS)[:: 1 if IS_FULL else 4],
    *some([memory], CODES, range(4), (0, 0.03), (0, 0.02), (0, 0.1)),
    *some([biased], "XYZ", [generated], TASKS, range(2, 9), (1, 3), (SUBSETS[0], SUBSETS[5]))[:: 1 if IS_FULL else 2],
    *some([biased], "XYZ", [memory], CODES, (0, 2), [0.05], (0, 0.02), [0])[:: 1 if IS_FULL else 2],
    *some([side_by_side], TASKS[1:3], ((2, 7), (6, 3)), (1, 3, 12), SUBSETS)[:: 1 if IS_FULL else 4],
]


def peers_predictions(dem, shots):
    """By brute force if that is quick, and otherwise by matching. None if neither applies."""
    if dem.num_detectors + dem.num_observables <= 9:
        width, likeliest = dem.num_detectors, sorted(distribution(dem).items(), key=lambda item: item[1])
        table = {symptom[:width]: symptom[width:] for symptom, _ in likeliest}
        return np.array([table[tuple(shot)] for shot in shots.astype(np.uint8)])
    errors = (line.target_groups() for line in dem.flattened() if line.type == "error")
    if any(sum(target.is_relative_detector_id() for target in group) > 2 for groups in errors for group in groups):
        return None
    return pymatching.Matching.from_detector_error_model(dem).decode_batch(shots)


def name_of(case):
    words = [part.__name__ if callable(part) else SUBSETS.index(part) if part in SUBSETS else part for part in case]
    return "-".join(map(str, words))


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_every_shot_converges_and_no_peer_is_clearly_better(case):
    source = case[0](*case[1:])
    if isinstance(source, stim.DetectorErrorModel):
        dem, (shots, actual, _) = source, source.compile_sampler(seed=0).sample(SHOTS)
    else:
        shots, actual = sample(source, SHOTS)
        try:
            dem = model(source, decompose_errors=True)
        except ValueError:
            dem = model(source)
    peers = peers_predictions(dem, shots)
    for window in None, gds.Window():
        result = gds.Decoder.from_detector_error_model(dem, "gds-ensemble", window=window).decode_detailed(shots)
        assert result.converged.all()
        is_wrong, is_sure = result.predictions != actual, result.error_probability < 0.01
        assert is_wrong[is_sure].any(axis=1).sum() <= 4 * result.error_probability[is_sure].sum() + 5
        if peers is not None:
            lost, gained = (is_wrong & (peers == actual)).sum(axis=0), (~is_wrong & (peers != actual)).sum(axis=0)
            assert (lost - gained <= 4 * np.sqrt(lost + gained)).all()
