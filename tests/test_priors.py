"""Priors of a shot's own, dense and sparse."""

import numpy as np
import pytest
import scipy.sparse
from helpers import mechanisms, mistakes, model, sample, surface, toric, with_probabilities

import stim_gdsbp as gds


def flagged_shots(dem, count, changed, rates=(0.1, 0.5)):
    """Shots in which a few errors are much likelier than the model says, with their changes and dense priors."""
    random, (probabilities, rows) = np.random.default_rng(0), mechanisms(dem)
    is_changed = np.array([random.permutation(len(rows)) < changed for _ in range(count)])
    priors = np.where(is_changed, random.uniform(*rates, is_changed.shape), probabilities)
    flips = scipy.sparse.csr_array(1 * (random.random(priors.shape) < priors)) @ rows % 2
    return *np.hsplit(flips, [dem.num_detectors]), scipy.sparse.csr_array(priors * is_changed), priors


@pytest.mark.parametrize("algorithm", ["gds-ensemble", "gds-bp"])
@pytest.mark.parametrize("window", [None, gds.Window(6, 3)])
def test_sparse_changes_give_the_answers_of_dense_priors(algorithm, window):
    dem = model(surface(3, 0.003, rounds=9))
    shots, _, changes, priors = flagged_shots(dem, 100, 8)
    decoder = gds.Decoder.from_detector_error_model(dem, algorithm, window=window)
    sparse, dense = decoder.decode_detailed(shots, prior_changes=changes), decoder.decode_detailed(shots, priors=priors)
    assert np.array_equal(sparse.predictions, dense.predictions)
    assert sparse.confidence == pytest.approx(dense.confidence)
    assert not np.array_equal(sparse.predictions, decoder.decode_batch(shots))
    assert np.array_equal(decoder.decode_batch(shots, prior_changes=changes.tocoo(), threads=2), sparse.predictions)
    assert np.array_equal(decoder.decode(shots[7], prior_changes=changes[[7]]), sparse.predictions[7])


@pytest.mark.parametrize(("circuit", "changed"), [(surface(5, 0.001), 45), (toric(6, 0.005), 90)])
def test_the_confidence_uses_the_shots_own_priors(circuit, changed):
    dem = model(circuit)
    shots, actual, changes, _ = flagged_shots(dem, 2500, changed)
    decoder = gds.Decoder.from_detector_error_model(dem, "gds-ensemble")
    result = decoder.decode_detailed(shots, prior_changes=changes)
    is_wrong, is_sure = (result.predictions != actual).any(axis=1), result.error_probability < 0.01
    assert 30 < 2 * is_wrong.sum() < mistakes(decoder.decode_batch(shots), actual)
    assert 0.5 < result.error_probability.sum() / is_wrong.sum() < 2.5
    assert is_wrong[is_sure].sum() <= 3 * result.error_probability[is_sure].sum() + 1


@pytest.mark.parametrize("circuit", [toric(4, 0.001), surface(3, 0.001), surface(5, 0.0001)])
def test_one_row_of_priors_serves_all_shots_as_well_as_a_decoder_built_with_it(circuit):
    dem = model(circuit)
    row = np.random.default_rng(0).choice([0, 0.0005, 0.005, 0.05, 0.9], dem.num_errors, p=[0.05, 0.6, 0.3, 0.04, 0.01])
    shots, actual, _ = with_probabilities(dem, row).compile_sampler(seed=0).sample(2000)
    ours = gds.Decoder.from_detector_error_model(dem, "gds-ensemble").decode_detailed(shots, priors=row)
    built = gds.Decoder.from_detector_error_model(with_probabilities(dem, row), "gds-ensemble").decode_detailed(shots)
    is_wrong, was_wrong = ((result.predictions != actual).any(axis=1) for result in (ours, built))
    assert ours.converged.all()
    assert is_wrong.sum() - was_wrong.sum() <= 2 * np.sqrt((is_wrong != was_wrong).sum())
    assert ours.weight.mean() == pytest.approx(built.weight.mean(), rel=0.02)
    assert ours.error_probability.sum() == pytest.approx(built.error_probability.sum(), rel=0.3)


def test_a_stored_zero_forbids_an_error_and_the_next_shot_forgets_it():
    decoder = gds.Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], error_probabilities=0.1)
    changes = scipy.sparse.csr_array(([0.0], [0], [0, 1, 1]), (2, 3))
    assert decoder.decode_batch([[1, 0], [1, 0]], prior_changes=changes).tolist() == [[0, 1, 1], [1, 0, 0]]


def test_bad_changes_are_refused():
    circuit = surface(3, 0.01)
    decoder, (shots, _) = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble"), sample(circuit, 2)
    right = np.zeros((2, model(circuit).num_errors))
    for options, message in (
        ({"prior_changes": right}, "must be a scipy.sparse"),
        ({"priors": scipy.sparse.csr_array(right)}, "as prior_changes"),
        ({"prior_changes": scipy.sparse.csr_array(right[:1])}, "a row for each shot"),
        ({"prior_changes": scipy.sparse.csr_array(right + 2)}, "from 0 to 1"),
        ({"prior_changes": scipy.sparse.csr_array(right + np.nan)}, "from 0 to 1"),
        ({"prior_changes": scipy.sparse.coo_array(([0.5, 0.5], ([0, 0], [1, 1])), right.shape)}, "twice"),
        ({"prior_changes": scipy.sparse.csr_array(([0.5, 0.5], [1, 1], [0, 2, 2]), right.shape)}, "twice"),
        ({"prior_changes": scipy.sparse.bsr_array(right + 0.1)}, "padding"),
        ({"prior_changes": scipy.sparse.csr_array(right == 0)}, "must hold probabilities"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            decoder.decode_batch(shots, **options)
