"""One answer for each shot, and a rating that shows doubt wherever the search had no way to be sure."""

import models
import numpy as np
import pytest
import rating
import scipy.sparse
import stim
from helpers import mechanisms, model, sample, surface, toric
from steps import call
from workloads import side_by_side, transversal_blocks

import stim_gdsbp as gds
from stim_gdsbp.ensemble.rating import formula
from stim_gdsbp.ensemble.rating.evidence import new_records
from stim_gdsbp.ensemble.rating.weights import WEIGHTS
from stim_gdsbp.kernels.packed import Packed

# Each model's shots come from noise that is so many times stronger, which makes them hard.
HARD = {
    "surface": (lambda p: surface(5, p, rounds=12), 0.002, 2),
    "toric": (lambda p: toric(6, p), 0.03, 1.2),
    "bicycle": (lambda p: gds.memory_circuit(gds.codes.bb72(), 3, p), 0.03, 1.3),
    "bicycle circuit": (lambda p: models.with_ancillas(gds.codes.bb72(), 3, p), 0.001, 6.25),
    "blocks": (lambda p: transversal_blocks(3, 5, 2, p), 0.004, 5),
    "erasure": (lambda p: gds.memory_circuit(gds.codes.rotated_surface(5), 3, p, erasure=0.05), 0.01, 2),
}


def decoder_for(dem, window=None):
    return gds.Decoder.from_detector_error_model(dem, "gds-ensemble", window=window)


@pytest.mark.parametrize("name", HARD)
def test_a_shot_has_one_answer_whatever_came_before_it_and_whatever_is_asked(name):
    make, p, factor = HARD[name]
    dem, shots = model(make(p)), sample(make(p * factor), 200)[0]
    used = decoder_for(dem)
    answer, detailed = used.decode_batch(shots), used.decode_detailed(shots)
    with_gaps = used.decode_detailed(shots, gaps=True, threads=2)
    assert (detailed.error_probability > 0.01).sum() > 3
    for predictions in detailed.predictions, with_gaps.predictions, used.decode_batch(shots[::-1], threads=2)[::-1]:
        assert np.array_equal(predictions, answer)
    assert np.array_equal(detailed.weight, with_gaps.weight)
    assert np.array_equal(used._answer(shots, False).error_probabilities, detailed.error_probability)
    replayed = used.decode_batch_to_errors(shots) @ mechanisms(dem)[1].astype(int) % 2
    assert np.array_equal(replayed, np.hstack([shots, answer]))
    for shot in np.argsort(detailed.error_probability)[-3:]:
        alone = decoder_for(dem).decode_detailed(shots[[shot]], gaps=True)
        assert np.array_equal(alone.predictions[0], answer[shot])
        assert np.array_equal(alone.gaps[0], with_gaps.gaps[shot])


def test_gaps_change_no_estimate_where_most_parts_are_quiet():
    block = model(surface(3, 0.01))
    shots = np.pad(block.compile_sampler(seed=0).sample(3000)[0], [(0, 0), (0, 9 * block.num_detectors)])
    plain, with_gaps = (
        decoder_for(side_by_side(block, 10)).decode_detailed(shots, gaps=gaps) for gaps in (False, True)
    )
    assert np.array_equal(plain.weight, with_gaps.weight)


def test_easy_shots_of_a_large_code_never_see_the_other_basis():
    circuit = models.with_ancillas(gds.codes.bb72(), 3, 0.001)
    decoder, (shots, actual) = decoder_for(model(circuit)), sample(circuit, 500)
    is_watched = decoder._core.engine.graph.is_watched_check
    whole, half = (decoder._answer(some, False) for some in (shots, shots & is_watched))
    assert 0.8 < np.mean(whole.error_probabilities == half.error_probabilities) < 1
    assert (decoder.decode_batch(shots) != actual).any(axis=1).sum() <= 1


def test_the_kernels_and_the_fit_share_one_formula():
    log = new_records(30).view(np.recarray)
    for name in log.dtype.names:
        log[name] = np.random.default_rng(len(name)).uniform(0.1, 3, 30)
    log.source, log.crowding = np.arange(30) % 3, -log.crowding
    compiled = [
        call(formula.odds_of_error, row, Packed(WEIGHTS)) for row in log.view(np.ndarray).view(new_records(0).dtype)
    ]
    assert compiled == pytest.approx(rating.odds_of(log, WEIGHTS))


def test_the_fit_recovers_the_weights_that_made_its_labels():
    random, log = np.random.default_rng(0), new_records(40_000).view(np.recarray)
    log.gap, log.share, log.crowding = random.uniform(0, 8, len(log)), 1, -np.inf
    is_wrong = random.random(len(log)) < 1 / (1 + np.exp(0.5 + 0.7 * log.gap))
    assert rating.fit(log, is_wrong, np.ones(len(log))).clusters[:2] == pytest.approx([-0.5, -0.7], abs=0.07)


@pytest.mark.parametrize("gaps", [False, True])
def test_an_erased_logical_operator_is_a_coin_toss(gaps):
    dem = model(gds.memory_circuit(gds.codes.bb72(), 2, 0.002))
    logical, rows = [578, 586, 631, 671, 680, 683], mechanisms(dem)[1]
    shots, actual = np.hsplit((np.arange(64)[:, None] >> np.arange(6) & 1) @ rows[logical] % 2, [dem.num_detectors])
    assert actual[63].any() > shots[63].any()
    changes = scipy.sparse.csr_array(np.tile(0.5 * np.isin(range(dem.num_errors), logical), (64, 1)))
    assert decoder_for(dem).decode_detailed(shots, prior_changes=changes, gaps=gaps).error_probability.min() >= 0.4


def test_a_long_chain_of_likely_errors_beats_one_rare_error():
    lines = "(0.00001) D0 L0", "(0.03) D0 D1", "(0.1) D1 D2", "(0.2) D2 D3", "(0.1) D3"
    result = decoder_for(stim.DetectorErrorModel("\n".join(f"error{line}" for line in lines))).decode_detailed(
        [[1, 0, 0, 0]]
    )
    assert result.predictions[0, 0] == 0
    assert result.error_probability[0] > 0.05  # it is 0.095


def test_erasure_alone_far_below_threshold_leaves_little_doubt():
    circuit = gds.memory_circuit(gds.codes.rotated_toric(12), rounds=1, p=0, q=0, erasure=0.2)
    shots, actual = sample(circuit, 1000)
    result = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble").decode_detailed(shots)
    assert result.error_probability.sum() <= 5 * (result.predictions != actual).any(axis=1).sum() + 20


def test_wide_gaps_on_a_small_torus_fail_about_as_often_as_they_say():
    circuit = toric(4, 0.01, 10)
    shots, actual = sample(circuit, 20_000)
    result = decoder_for(model(circuit)).decode_detailed(shots, gaps=True)
    is_wide = result.gaps > 7
    assert (result.predictions != actual)[is_wide].sum() < 3 * (1 / (1 + np.exp(result.gaps[is_wide]))).sum() + 3


@pytest.mark.parametrize("p", [1e-3, 1e-6])
@pytest.mark.parametrize("checks", [[[1, 1, 0], [0, 1, 1]], models.HAMMING_15[:3, :7]], ids=["repetition", "Hamming"])
def test_one_rare_error_on_a_tiny_code_is_doubted_only_by_its_rivals_of_two(checks, p):
    logical = np.ones((1, len(checks[0])), int)
    decoder = gds.Decoder.from_check_matrix(checks, error_probabilities=p, faults_matrix=logical)
    assert p / 2 < decoder.decode_detailed([np.array(checks)[:, 0]]).error_probability[0] < 6 * p
