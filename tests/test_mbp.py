import itertools

import numba
import numpy as np
import pytest
import reference
from helpers import FIVE_QUBIT, sample, toric

import stim_gdsbp as gds
from stim_gdsbp.mbp import cycles, traps


def random_matrix(random, checks=8, qubits=7, bits=6):
    paulis = random.integers(1, 4, (checks, qubits)) * (random.random((checks, qubits)) < 0.45)
    paulis[:, :3][paulis[:, :3] == 2] = 1  # some nodes without Y entries, which take another path
    priors = random.dirichlet([30, 2, 2, 2], qubits)
    flips = random.random((checks, bits)) < 0.35
    return gds.GDSMatrix(paulis, flips, pauli_priors=priors, bit_priors=random.uniform(0.02, 0.2, bits))


def estimates(result):
    return np.hstack([result.paulis, result.flips])


@pytest.mark.parametrize("schedule", ["serial", "parallel"])
@pytest.mark.parametrize("alpha", [0.7, 1.0, 1.3])
def test_messages_and_decisions_are_the_papers(schedule, alpha):
    random = np.random.default_rng(1)
    for iterations in 1, 2, 3, 4, 4, 4:
        matrix, syndrome = random_matrix(random), random.integers(2, size=8)
        decoder = gds.Decoder(matrix, gds.MBP(alpha, iterations, schedule))
        result = decoder.decode_detailed([syndrome], posteriors=True)
        expected = reference.mbp(matrix, syndrome, alpha, iterations, schedule == "serial")
        assert (result.converged[0], result.iterations[0]) == expected[:2]
        assert estimates(result)[0].tolist() == expected.estimate
        odds = [np.exp(-np.append(0, gamma)) for gamma in expected.gammas]
        assert result.pauli_posteriors[0] == pytest.approx(np.array([o / o.sum() for o in odds[:7]]), abs=1e-3)
        assert result.flip_posteriors[0] == pytest.approx(np.array([o[1] / o.sum() for o in odds[7:]]), abs=1e-3)

        engine = decoder._core.engine
        graph, ((lanes, _),) = engine.graph, engine._spare_workspaces[False]
        nodes = np.repeat(graph.node_ids, np.diff(graph.side_edges[graph.node_sides]))
        doubts = lanes.edges[:, 0].astype(float)
        ratios = np.sign(doubts) * np.log(2 / abs(doubts) - 1)
        wanted = [expected.messages[edge] for edge in zip(nodes, graph.edge_checks)]
        assert ratios == pytest.approx(np.clip(wanted, -27.726, 27.726), abs=5e-3)


@pytest.mark.parametrize("schedule", ["serial", "parallel"])
def test_ambp_answers_with_the_first_alpha_that_converges(schedule):
    random = np.random.default_rng(2)
    shape = gds.GDSProblem.from_code(FIVE_QUBIT, 1, 0.1, readout=True).matrix
    matrix = gds.GDSMatrix(shape.paulis, shape.bits, pauli_priors=random.dirichlet([90, 3, 3, 3], 10), bit_priors=0.05)
    syndromes, alphas = random.integers(2, size=(25, 8)), (2.5, 1.6, 1.2, 0.9)
    result = gds.Decoder(matrix, gds.AMBP(alphas, 4, schedule, stall_tolerance=0)).decode_detailed(syndromes)
    for k, syndrome in enumerate(syndromes):
        alpha, expected = reference.ambp(matrix, syndrome, alphas, 4, schedule == "serial")
        assert (result.alpha[k], result.converged[k], result.iterations[k]) == (alpha, *expected[:2])
        assert estimates(result)[k].tolist() == expected.estimate
    assert len(set(result.alpha)) > 2


@pytest.mark.parametrize("schedule", ["serial", "parallel"])
def test_marginals_are_exact_on_a_tree(schedule):
    random = np.random.default_rng(3)
    # The last check has no nodes and always fires, so that the decoder never stops early.
    paulis, bits = ["XII", "YZI", "ZIY", "IXI", "III"], [[1, 0, 0], [0, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]]
    matrix = gds.GDSMatrix(paulis, bits, pauli_priors=random.dirichlet([6, 1, 1, 1], 3), bit_priors=[0.1, 0.3, 0.6])
    errors = np.array(list(itertools.product(*[range(4)] * 3, *[range(2)] * 3)))
    weights = matrix.pauli_priors[range(3), errors[:, :3]].prod(axis=1)
    weights *= np.where(errors[:, 3:], matrix.bit_priors, 1 - matrix.bit_priors).prod(axis=1)
    entries = np.array([["IXYZ".index(letter) for letter in row] for row in paulis[:4]])
    clashes = (errors[:, None, :3] != entries) & (errors[:, None, :3] != 0) & (entries != 0)
    syndromes = (clashes.sum(axis=2) + errors[:, 3:] @ np.array(bits[:4]).T) % 2
    decoder = gds.Decoder(matrix, gds.MBP(1, 10, schedule))
    for syndrome in itertools.product(range(2), repeat=4):
        posterior = weights * (syndromes == syndrome).all(axis=1)
        posterior /= posterior.sum()
        result = decoder.decode_detailed([[*syndrome, 1]], posteriors=True)
        exact = np.array([np.bincount(errors[:, j], posterior) for j in range(3)])
        assert result.pauli_posteriors[0] == pytest.approx(exact, abs=1e-4)
        assert result.flip_posteriors[0] == pytest.approx(posterior @ errors[:, 3:], abs=1e-4)


@pytest.mark.parametrize("alpha", [0.01, 0.3, 1, 50])
@pytest.mark.parametrize("schedule", ["serial", "parallel"])
def test_everything_stays_finite(alpha, schedule):
    random = np.random.default_rng(4)
    rates = [0, 1e-300, 1e-12, 0.3, 0.5, 0.75, 1 - 1e-16, 1]
    for checks, nodes, kinds in (2, 400, 4), (200, 5, 4), (200, 5, 2):
        paulis, bits = random.integers(kinds, size=(checks, nodes)), random.integers(2, size=(checks, nodes))
        matrix = gds.GDSMatrix(
            paulis, bits, pauli_priors=random.choice(rates, nodes), bit_priors=random.choice(rates, nodes)
        )
        decoder = gds.Decoder(matrix, gds.MBP(alpha, 20, schedule))
        result = decoder.decode_detailed(random.integers(2, size=(5, checks)), posteriors=True)
        ((lanes, _),) = decoder._core.engine._spare_workspaces[False]
        for array in result.pauli_posteriors, result.flip_posteriors, result.weight, lanes.edges, lanes.evidence:
            assert np.isfinite(array).all()


def test_fixed_initialisation_ignores_the_true_rates():
    shots, _ = sample(toric(4, 0.04), 200)
    true, fixed = (
        gds.GDSProblem.from_code(gds.codes.rotated_toric(4), 3, p, readout=True).matrix for p in (0.04, 0.001)
    )
    expected = estimates(gds.Decoder(fixed).decode_detailed(shots))
    assert np.array_equal(estimates(gds.Decoder(true, gds.AMBP(fixed_prior=0.001)).decode_detailed(shots)), expected)
    assert not np.array_equal(estimates(gds.Decoder(true).decode_detailed(shots)), expected)


def test_the_shortcuts_save_iterations_and_keep_predictions():
    circuit = toric(6, 0.03)
    shots, _ = sample(circuit, 200)
    quickest, quick, full = (
        gds.Decoder.from_stim_circuit(circuit, a).decode_detailed(shots)
        for a in (gds.AMBP(leave_traps=True), gds.AMBP(), gds.AMBP(stall_tolerance=0))
    )
    for result in quickest, quick:
        assert (result.predictions != full.predictions).any(axis=1).sum() <= 1
    assert quickest.iterations.sum() < quick.iterations.sum() < full.iterations.sum() / 4


def test_a_cycle_is_found_once_it_has_repeated_for_eight_iterations():
    periods, start = [2, 3, 7, 24, 25], 40
    movements, found = cycles.new_movements(), {}
    sweep = numba.njit(lambda *arguments: cycles.cycling_lanes(*arguments))
    for t in range(start + 60):
        # The first attempt leaves the same cycle behind, which must not count for the second.
        movements.history[0, :6] = [*(1.2 ** (t % period) for period in periods), 0.9**t]
        cycling = sweep(movements, 0xFFFF * (t in (0, start)))
        found = {lane: t - start for lane in range(6) if t >= start and (cycling >> lane) & 1} | found
    assert found == {lane: period + 8 for lane, period in enumerate(periods[:4])}


@pytest.mark.parametrize("events", [16, 17])
def test_traps_are_found_as_defined(events):
    random, checks = np.random.default_rng(5), 60
    histories = [
        lambda _: {3, 7},
        lambda t: {t % 2},
        lambda t: {t % 5},
        lambda t: {0, t % checks},
        lambda t: {t % checks} | ({0} if t % 2 else set()),
        *[lambda _, n=n: set(random.integers(n, size=2)) for n in range(5, checks, 5)],
    ]
    misses, fresh, found = traps.new_misses(checks), 2 ** len(histories) - 1, set()
    judges = [reference.Traps(events) for _ in histories]
    sweep = numba.njit(lambda *arguments: traps.trapped_lanes(*arguments))
    for lane in range(len(histories)):
        traps.choose_waits.py_func(misses, lane, events)
    for _ in range(200):
        now = [history(len(judge.missed)) for history, judge in zip(histories, judges)]
        mismatches = [sum((check in lane) << k for k, lane in enumerate(now)) for check in range(checks)]
        fresh = sweep(misses, np.array(mismatches, np.uint16), fresh)
        for lane, unsatisfied in enumerate(now):
            kinds = judges[lane](unsatisfied)
            assert (fresh >> lane) & 1 == bool(kinds)
            if kinds:
                found, judges[lane] = found | kinds, reference.Traps(events)
    assert found == {"stuck", "unchanged", "circling"}


@pytest.mark.parametrize(("step", "spacing"), [(0.01, 6), (0.03, 2), (0.07, 1)])
def test_only_close_alphas_between_like_failures_are_left_out(step, spacing):
    random = np.random.default_rng(6)
    shape = gds.GDSProblem.from_code(FIVE_QUBIT, 1, 0.1, readout=True).matrix
    matrix = gds.GDSMatrix(shape.paulis, shape.bits, pauli_priors=random.dirichlet([90, 3, 3, 3], 10), bit_priors=0.05)
    syndromes, alphas = random.integers(2, size=(10, 8)), 1.9 - step * np.arange(15)
    result = gds.Decoder(matrix, gds.AMBP(alphas, 8, stall_tolerance=1e-30, leave_traps=True)).decode_detailed(
        syndromes
    )
    left_out = 0
    for k, syndrome in enumerate(syndromes):
        alpha, expected, tried = reference.ambp_with_shortcuts(matrix, syndrome, alphas, 8, spacing)
        assert (result.alpha[k], result.converged[k], result.iterations[k]) == (alpha, *expected[:2])
        assert estimates(result)[k].tolist() == expected.estimate
        left_out += max(tried) + 1 - len(tried)
    assert (left_out > 0) == (spacing > 1)


@pytest.mark.parametrize("leave_traps", [False, True])
def test_an_answer_does_not_depend_on_the_rest_of_the_batch(leave_traps):
    circuit = toric(6, 0.05)
    shots, _ = sample(circuit, 60)
    decoder = gds.Decoder.from_stim_circuit(circuit, gds.AMBP(leave_traps=leave_traps))
    together = decoder.decode_detailed(shots)
    for k, shot in enumerate(shots):
        alone = decoder.decode_detailed([shot])
        assert (alone.alpha[0], alone.iterations[0]) == (together.alpha[k], together.iterations[k])
        assert np.array_equal(estimates(alone)[0], estimates(together)[k])


def test_the_names_have_the_papers_settings():
    serial, parallel, plain = (
        gds.Decoder(gds.GDSMatrix(), name).algorithm for name in ("gds-ambp", "gds-ambp-parallel", "gds-bp")
    )
    assert serial == gds.AMBP(np.round(np.linspace(1.2, 0.3, 91), 2), 150, "serial")
    assert parallel == gds.AMBP(np.round(np.linspace(1.4, 0.4, 101), 2), 50, "parallel")
    assert plain == gds.MBP(1, 150, "serial")
