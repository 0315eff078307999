"""CheckMatrixDecoder and Decoder.from_check_matrix, against brute force, ldpc and PyMatching."""

import functools
import itertools
import pickle
import pickletools
import types
from concurrent.futures import ThreadPoolExecutor

import ldpc
import numpy as np
import pymatching
import pytest
import scipy.sparse
import stim
from helpers import ALGORITHMS, HAMMING, mistakes
from workloads import hypergraph_product

import stim_gdsbp as gds
from stim_gdsbp.decoding.greedy import Greedy
from stim_gdsbp.decoding.inputs.columns import as_binary

CHAIN = [[1, 1, 0], [0, 1, 1]]


def bit_flip_problem(code, p, shots):
    """The Z checks, the logical operators that see X, and sampled errors with their syndromes."""
    checks, logicals = ((rows >= 2).astype(np.uint8) for rows in (code.checks, code.logicals))
    checks = checks[checks.any(axis=1)]
    errors = (np.random.default_rng(0).random((shots, code.n)) < p).astype(np.uint8)
    return checks, logicals, errors, errors @ checks.T % 2


def chances(errors, probabilities):
    return np.where(errors, probabilities, 1 - probabilities).prod(axis=-1)


def likeliest(pcm, probabilities):
    """Every syndrome, and the probability of its likeliest error."""
    errors = np.array(list(itertools.product([0, 1], repeat=pcm.shape[1])))
    syndromes = np.array(list(itertools.product([0, 1], repeat=len(pcm))))
    best = np.zeros(len(syndromes))
    np.maximum.at(best, errors @ pcm.T % 2 @ (1 << np.arange(len(pcm)))[::-1], chances(errors, probabilities))
    return syndromes, best


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_errors_are_in_the_callers_order_with_duplicate_empty_and_impossible_columns(algorithm):
    pcm = [[0, 1, 1, 0, 0, 0, 0], [0, 0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 0, 0, 1]]
    decoder = gds.CheckMatrixDecoder(pcm, error_channel=[0.1, 0.01, 0.2, 0, 1e-3, 0.9, 0], algorithm=algorithm)
    assert (decoder.decode([1, 1, 0]).tolist(), decoder.converge) == ([0, 0, 1, 0, 1, 1, 0], True)
    decoder.decode([0, 0, 1])
    assert decoder.converge is False
    assert (decoder.decode([0, 0, 0]).tolist(), decoder.converge) == ([0, 0, 0, 0, 0, 1, 0], True)


@pytest.mark.parametrize("rates", [(0.05,), (0, 0.01, 0.1, 0.3), (0, 1e-9, 0.1, 0.5, 0.8, 1)])
@pytest.mark.parametrize("algorithm", ["gds-ensemble", "gds-ambp"])
def test_converge_is_true_and_the_ensemble_solves_all_that_can_be(algorithm, rates):
    random = np.random.default_rng(1)
    for _ in range(30):
        pcm, probabilities = (random.random((4, 8)) < 0.35).astype(int), random.choice(rates, 8)
        decoder = gds.CheckMatrixDecoder(pcm, error_channel=probabilities, algorithm=algorithm)
        syndromes, best = likeliest(pcm, probabilities)
        together = decoder.decode_batch(syndromes)
        all_converge, verdicts = decoder.converge, []
        for syndrome, chance, expected in zip(syndromes, best, together):
            error = decoder.decode(syndrome)
            assert np.array_equal(error, expected)
            assert decoder.converge == (np.array_equal(pcm @ error % 2, syndrome) and chances(error, probabilities) > 0)
            assert decoder.converge == (chance > 0) or algorithm == "gds-ambp"
            verdicts.append(decoder.converge)
        assert all_converge == all(verdicts)


def greedily(pcm, probabilities, syndromes):
    """The greedy step's errors, and which of them it stands by."""
    greedy = Greedy(as_binary("pcm", pcm))
    greedy.set_probabilities(np.asarray(probabilities, float))
    shots, (checks, columns) = len(syndromes), pcm.shape
    packed, errors = np.ones((shots, -(-checks // 8)), np.uint8), np.ones((shots, columns), np.uint8)
    batch = types.SimpleNamespace(syndromes=packed, estimates=errors, converged=np.zeros(shots, bool))
    assert greedy.solve(np.array(syndromes, float), batch) == (~batch.converged).sum()
    assert np.array_equal(np.unpackbits(packed, axis=1, count=checks, bitorder="little"), syndromes)
    assert not errors[~batch.converged].any()
    return errors, batch.converged


@pytest.mark.parametrize("rates", [(0.05,), (0.05, 0.051), (0, 0.001, 0.01, 0.1, 0.4)])
def test_a_greedy_answer_is_always_a_likeliest_error(rates):
    random, solved = np.random.default_rng(2), 0
    for _ in range(100):
        pcm, probabilities = (random.random((7, 11)) < 0.3).astype(np.uint8), random.choice(rates, 11)
        syndromes, best = likeliest(pcm, probabilities)
        errors, is_solved = greedily(pcm, probabilities, syndromes)
        assert np.array_equal(errors[is_solved] @ pcm.T % 2, syndromes[is_solved])
        assert np.allclose(chances(errors, probabilities)[is_solved], best[is_solved], rtol=1e-6, atol=0)
        solved += is_solved.sum()
    assert solved > 500


@pytest.mark.parametrize("padding", [0, 5000])
@pytest.mark.parametrize("lure", [0.05, 0.0501])
def test_a_tempting_column_does_not_fool_the_greedy_step(padding, lure):
    """Columns 0 and 5 each need two more, but 3 and 4 suffice. Lone errors swell the sums and their rounding."""
    columns = [[0, 1, 3], [2], [4, 5], [0, 1, 2], [3, 4, 5], [0, 1, 3]]
    trap = np.array([[check in column for column in columns] for check in range(6)])
    pcm = scipy.sparse.block_diag([trap, scipy.sparse.identity(padding)], "csr", np.uint8)
    probabilities, syndrome = [lure] + [0.05] * (5 + padding), np.ones(6 + padding)
    assert not greedily(pcm, probabilities, [syndrome])[1][0]
    assert np.flatnonzero(gds.CheckMatrixDecoder(pcm, probabilities).decode(syndrome)[:6]).tolist() == [3, 4]


def test_a_rare_column_does_not_beat_a_chain_of_common_ones():
    ring = np.eye(4, dtype=int) + np.roll(np.eye(4, dtype=int), 1, axis=0)
    for rare, expected in (1e-4, [0, 1, 1, 1]), (1e-2, [1, 0, 0, 0]):
        assert gds.CheckMatrixDecoder(ring, [rare, 0.1, 0.1, 0.1]).decode([1, 1, 0, 0]).tolist() == expected


def test_single_errors_and_neighbouring_pairs_are_corrected_on_a_hypergraph_product():
    checks, logicals, _, _ = bit_flip_problem(hypergraph_product(), 0, 0)
    singles = np.eye(400, dtype=np.uint8)
    pairs = np.argwhere(np.triu(checks.T @ checks, 1))  # those that share a check
    errors = np.vstack([singles, singles[pairs].sum(axis=1, dtype=np.uint8)]).astype(np.float32)
    answers = gds.CheckMatrixDecoder(checks, 0.001).decode_batch(errors @ checks.T % 2)
    assert not ((answers + errors) @ np.vstack([checks, logicals]).T % 2).any()


def test_no_more_errors_than_bp_osd():
    checks, logicals, errors, syndromes = bit_flip_problem(gds.codes.bb144(), 0.05, 2000)
    peer = ldpc.BpOsdDecoder(checks, error_rate=0.05, max_iter=30, bp_method="ms", ms_scaling_factor=0.625)
    ours, theirs = gds.CheckMatrixDecoder(checks, 0.05).decode_batch(syndromes), list(map(peer.decode, syndromes))
    assert np.array_equal(ours @ checks.T % 2, syndromes)
    assert 0 < mistakes((ours ^ errors) @ logicals.T % 2, 0) < mistakes((theirs ^ errors) @ logicals.T % 2, 0)


@pytest.mark.parametrize("algorithm", ["gds-ensemble", "gds-bp"])
def test_updated_probabilities_give_the_answers_of_a_new_decoder(algorithm):
    checks, _, _, syndromes = bit_flip_problem(gds.codes.bb72(), 0.07, 300)
    probabilities = np.random.default_rng(3).uniform(0.01, 0.3, 72)
    expected = gds.CheckMatrixDecoder(checks, error_channel=probabilities, algorithm=algorithm).decode_batch(syndromes)
    decoder = gds.CheckMatrixDecoder(checks, 0.07, algorithm=algorithm)
    assert not np.array_equal(decoder.decode_batch(syndromes), expected)
    decoder.update_channel_probs(probabilities)
    assert np.array_equal(decoder.decode_batch(syndromes[:20]), expected[:20])
    assert np.array_equal(list(map(decoder.decode, syndromes)), expected)  # before and after it rebuilds its engine


def test_the_probabilities_are_copied_and_a_refused_update_changes_nothing():
    probabilities = np.array([0.001, 0.3, 0.3])
    decoder = gds.CheckMatrixDecoder(CHAIN, 0.1, probabilities)
    probabilities[:] = 0.1
    with pytest.raises(ValueError, match="each of the 3 columns"):
        decoder.update_channel_probs([0.1, 0.1])
    assert decoder.decode([1, 0]).tolist() == [0, 1, 1]
    decoder.error_channel = probabilities
    assert (decoder.decode([1, 0]).tolist(), decoder.error_channel.tolist()) == ([1, 0, 0], [0.1] * 3)
    with pytest.raises(AttributeError, match="max_iter"):
        decoder.max_iter = 2


@pytest.mark.parametrize("kind", [ldpc.BpOsdDecoder, gds.CheckMatrixDecoder])
def test_the_attributes_behave_as_in_ldpc(kind):
    decoder = kind(np.array(CHAIN), error_rate=0.1)
    assert (decoder.check_count, decoder.bit_count, decoder.iter) == (2, 3, 0)
    probabilities = decoder.error_channel
    probabilities[0] = 0.001
    assert decoder.error_channel.tolist() == decoder.error_rate.tolist() == [0.1] * 3
    decoder.update_channel_probs(probabilities)
    assert decoder.decode(np.array([1, 0])).tolist() == [0, 1, 1]
    decoder.error_rate = 0.2
    assert (decoder.decode(np.array([1, 0])).tolist(), decoder.error_channel.tolist()) == ([1, 0, 0], [0.2] * 3)


@pytest.mark.parametrize("algorithm", ["gds-ensemble", "gds-ambp"])
def test_iter_counts_the_last_call_alone(algorithm):
    checks, _, _, syndromes = bit_flip_problem(gds.codes.bb72(), 0.07, 40)
    decoder, counts = gds.CheckMatrixDecoder(checks, 0.07, algorithm=algorithm), []
    for syndrome in syndromes:
        decoder.decode(syndrome)
        counts.append(decoder.iter)
    decoder.decode_batch(syndromes)
    assert decoder.iter == sum(counts) > 0


def test_qldpc_refuses_a_decoder_unless_it_predicts_the_error():
    as_error_decoder = pytest.importorskip("qldpc.decoders.protocols").as_error_decoder
    build = functools.partial(gds.Decoder.from_check_matrix, CHAIN, error_probabilities=0.1, algorithm="gds-bp")
    for faults in [[1, 0, 0]], np.eye(3)[::-1], np.tri(3):
        with pytest.raises(TypeError, match="predicts observable flips"):
            as_error_decoder(build(faults_matrix=faults))
    for decoder in build(), build(faults_matrix=np.eye(3)), chain():
        assert as_error_decoder(decoder).decode(np.array([1, 1])).tolist() == [0, 1, 0]


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float32])
@pytest.mark.parametrize("form", [np.asfortranarray, scipy.sparse.csc_matrix, scipy.sparse.coo_array])
def test_any_kind_of_array_goes_in_and_the_syndromes_dtype_comes_out(form, dtype):
    pcm = np.array(HAMMING, dtype)
    decoder = gds.CheckMatrixDecoder(form(pcm), 0.01)
    for errors in decoder.decode_batch(form(pcm.T)), np.array([decoder.decode(column) for column in pcm.T]):
        assert errors.dtype == dtype
        assert np.array_equal(errors, np.eye(7))


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (0, 0)])
def test_empty_matrices_and_batches(shape):
    decoder = gds.CheckMatrixDecoder(np.zeros(shape), 0.1)
    assert decoder.decode(np.zeros(shape[0])).tolist() == [0] * shape[1]
    assert decoder.decode_batch(np.zeros((0, shape[0]))).shape == (0, shape[1])


def test_threads_and_pickles_give_the_same_answers():
    checks, _, _, syndromes = bit_flip_problem(gds.codes.bb72(), 0.07, 300)
    decoder = gds.CheckMatrixDecoder(checks, 0.07, algorithm="gds-ensemble-fast")
    decoder.update_channel_probs(np.linspace(0.01, 0.2, 72))
    saved = pickle.dumps(decoder)
    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(list(pool.map(decoder.decode, syndromes)), pickle.loads(saved).decode_batch(syndromes))
    modules = {word for _, word, _ in pickletools.genops(saved) if isinstance(word, str) and "stim_gdsbp" in word}
    assert modules == {"stim_gdsbp.decoding.check_matrix", "stim_gdsbp.decoding.algorithms"}


def chain():
    return gds.CheckMatrixDecoder(CHAIN, 0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gds.CheckMatrixDecoder(CHAIN), "Give error_rate"),
        (lambda: gds.CheckMatrixDecoder(CHAIN, 1.5), "error_rate must be from 0 to 1"),
        (lambda: gds.CheckMatrixDecoder(CHAIN, error_channel=[0.1, np.nan, 0.1]), r"error_channel\[1\] is nan"),
        (lambda: gds.CheckMatrixDecoder([[1, 2]], 0.1), "row 0, column 1 is 2"),
        (lambda: gds.CheckMatrixDecoder(scipy.sparse.coo_array(([1, 1], ([0, 0], [1, 1]))), 0.1), "column 1 is 2"),
        (lambda: gds.CheckMatrixDecoder(stim.DetectorErrorModel(), 0.1), "from_detector_error_model"),
        (lambda: gds.CheckMatrixDecoder(CHAIN, 0.1, algorithm=gds.MBP(fixed_prior=0.1)), "fixed_prior"),
        (lambda: gds.CheckMatrixDecoder(gds.codes.bb72(), 0.1), "code.checks >= 2"),
        (lambda: chain().decode([[1], [0]]), "np.ravel"),
        (lambda: chain().decode([1, 0, 0, 0]), "each of the 2 rows"),
        (lambda: chain().decode([256, 0]), "modulo 2"),
        (lambda: chain().decode([0.5, np.nan]), "has 0.5 at 0"),
        (lambda: chain().decode([[1, 0]]), "use decode_batch"),
        (lambda: chain().decode_batch([[1, 0], [0, 2]]), "syndrome 1 has 2 at 1"),
        (lambda: gds.Decoder.from_check_matrix(CHAIN), "Give error_probabilities"),
        (lambda: gds.Decoder.from_check_matrix(CHAIN, error_probabilities=0.1, faults_matrix=[[1]]), "the 3 columns"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_options_of_other_libraries_are_refused_with_advice():
    with pytest.raises(TypeError, match="not take max_iter, channel_probs. Give the probabilities as"):
        gds.CheckMatrixDecoder(CHAIN, max_iter=30, channel_probs=[0.1] * 3)
    with pytest.raises(TypeError, match="not take weights. .* error_probabilities="):
        gds.Decoder.from_check_matrix(CHAIN, weights=[1, 1, 1])


def test_from_check_matrix_predicts_as_pymatching_does():
    checks, logicals, errors, syndromes = bit_flip_problem(gds.codes.rotated_surface(5), 0.05, 2000)
    probabilities = np.random.default_rng(4).uniform(0.03, 0.07, 25)
    weights = np.log((1 - probabilities) / probabilities)
    theirs = pymatching.Matching.from_check_matrix(checks, weights, faults_matrix=logicals).decode_batch(syndromes)
    decoder = gds.Decoder.from_check_matrix(checks, error_probabilities=probabilities, faults_matrix=logicals)
    ours, actual = decoder.decode_batch(syndromes), errors @ logicals.T % 2
    assert ours.shape == theirs.shape
    assert mistakes(ours, theirs) < 40
    assert mistakes(ours, actual) < 1.2 * mistakes(theirs, actual)


@pytest.mark.parametrize("algorithm", ["gds-ensemble", "gds-ambp"])
def test_from_check_matrix_takes_columns_for_errors_and_by_default_for_observables(algorithm):
    decoder = gds.Decoder.from_check_matrix(CHAIN, error_probabilities=0.1, algorithm=algorithm)
    for own in decoder, pickle.loads(pickle.dumps(decoder)):
        assert own.decode_batch([[1, 0], [1, 1], [0, 1]]).tolist() == np.eye(3).tolist()
        assert own.decode_to_errors([1, 0], priors=[0.001, 0.3, 0.3]).tolist() == [1, 2]


def test_received_words_and_ldpcs_other_names():
    ldpc = pytest.importorskip("ldpc")
    checks = np.array([[1, 1, 0], [0, 1, 1]], np.uint8)
    theirs, ours = ldpc.BpDecoder(checks, error_rate=0.1), gds.CheckMatrixDecoder(checks, error_rate=0.1)
    for bits in [1, 1], [1, 0, 1], [0, 0, 1], [1, 0]:
        given = np.array(bits, np.uint8)
        assert ours.decode(given).tolist() == theirs.decode(given).tolist() == ours.decoding.tolist()
        assert ours.decode_batch([given]).tolist() == [theirs.decoding.tolist()]
    assert ours.channel_probs.tolist() == theirs.channel_probs.tolist()
    with pytest.raises(ValueError, match="received word may hold only"):
        ours.decode([0, 2, 0])
