import itertools
import math

import numpy as np
import pytest
import scipy.sparse
import stim
from helpers import FIVE_QUBIT, HAMMING, STEANE, model, toric

import stim_gdsbp as gds
from stim_gdsbp import codes


def strings(rows):
    return [stim.PauliString(row.tolist()) for row in rows]


@pytest.mark.parametrize(
    ("code", "n", "k"),
    [
        (FIVE_QUBIT, 5, 1),
        (STEANE, 7, 1),
        (gds.Code.from_stabilizers(["-xx", "+ZZ", "YY", "__"]), 2, 0),
        (gds.Code.from_css(scipy.sparse.csr_matrix(HAMMING), np.zeros((0, 7))), 7, 4),
        (codes.rotated_toric(2), 4, 2),
        (codes.rotated_toric(6), 36, 2),
        (codes.rotated_surface(4), 16, 1),
        (codes.xzzx(5), 25, 1),
        (codes.xzzx(3, periodic=True), 9, 1),
        (codes.gb126(), 126, 28),
        (codes.bb72(), 72, 12),
        (codes.bb144(), 144, 12),
    ],
    ids=repr,
)
def test_logicals_pair_up_and_commute_with_the_checks(code, n, k):
    assert (code.n, code.k) == (n, k)
    logicals = strings(code.logicals)
    assert all(check.commutes(logical) for check in strings(code.checks) for logical in logicals)
    for i, j in itertools.combinations(range(2 * k), 2):
        assert logicals[i].commutes(logicals[j]) == (j != i + k)
    assert model(gds.memory_circuit(code, 2, 0.01)).num_observables == 2 * k


@pytest.mark.parametrize(
    ("code", "distance"), [(codes.rotated_toric(6), 6), (codes.rotated_surface(4), 4), (codes.xzzx(5), 5)], ids=repr
)
def test_stim_finds_the_distance(code, distance):
    assert len(gds.memory_circuit(code, 2, 0.01).shortest_graphlike_error()) == distance


def test_memory_circuit_is_definition_6():
    circuit = toric(4, 0.02, rounds=5, q=0.01)
    assert "REPEAT 5" in str(circuit)
    assert [place[2] for place in circuit.get_detector_coordinates().values()] == np.repeat(range(6), 16).tolist()
    noise = [(line.name, *line.gate_args_copy()) for line in circuit.flattened() if line.name in ("MPP", "DEPOLARIZE1")]
    assert noise[1:] == [
        ("MPP",),
        *[("DEPOLARIZE1", 0.02), ("MPP", 0.01)] * 5,
        ("DEPOLARIZE1", 0.02),
        ("MPP",),
        ("MPP",),
    ]


def test_biased_rates_reach_the_qubit():
    circuit = gds.memory_circuit(gds.Code.from_stabilizers(["XX", "ZZ"]), 0, (0.1, 0, 0))
    sees_z, sees_x = circuit.compile_detector_sampler(seed=0).sample(20000).mean(axis=0)
    assert (sees_z, sees_x) == (0, pytest.approx(0.18, abs=0.01))


@pytest.mark.parametrize(
    ("number", "m", "redundant", "rows", "girth"),
    [(1, 102, 34, 34, 8), (2, 103, 33, 34, 8), (3, 99, 33, 33, 6), (4, 99, 33, 33, 6)],
)
def test_the_four_designs_have_the_stated_sizes_and_girths(number, m, redundant, rows, girth):
    design = codes.gb126_design(number)
    assert (len(design.checks), len(design.measured), len(design.parity)) == (m, m + redundant, rows)
    assert codes.girth(design.parity) == girth
    for row in design.parity:
        assert math.prod(strings(design.measured[row == 1]), start=stim.PauliString(126)).weight == 0


def test_girth_agrees_with_enumerating_cycles():
    random = np.random.default_rng(0)
    for _ in range(60):
        matrix = (random.random((4, 5)) < 0.4).astype(int)
        cycles = [
            2 * size
            for size in (2, 3, 4)
            for rows in itertools.permutations(range(4), size)
            for columns in itertools.permutations(range(5), size)
            if matrix[rows, columns].all() and matrix[rows[1:] + rows[:1], columns].all()
        ]
        assert codes.girth(matrix) == min(cycles, default=math.inf)


def test_the_search_is_seeded_and_reaches_the_papers_girth():
    base = codes.search_base_matrix(2, 6, 17, seed=3, attempts=2)
    assert np.array_equal(base, codes.search_base_matrix(2, 6, 17, seed=3, attempts=2))
    assert codes.girth(codes.quasi_cyclic(base, 17)) == 8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gds.Code.from_stabilizers(["XX", "ZZ", "XI"]), "Rows 1 and 2"),
        (lambda: gds.Code.from_stabilizers(["XX", "Z"]), "Row 1 .* 1 qubits"),
        (lambda: gds.Code.from_stabilizers(["XQ"]), "'Q'"),
        (lambda: gds.Code.from_stabilizers("XX"), "not one string"),
        (lambda: gds.Code.from_css([[1, 2]], [[1, 1]]), "column 1 is 2"),
        (lambda: gds.Code.from_css([[1, 1]], [[1, 1, 0]]), "columns"),
        (lambda: codes.rotated_toric(5), "even"),
        (lambda: codes.rotated_toric(10**6), "limit"),
        (lambda: toric(4, 1.5), "p must be"),
        (lambda: toric(4, float("nan")), "p must be"),
        (lambda: toric(4, 0.1, q=-1), "q must be"),
        (lambda: toric(4, (0.5, 0.5, 0.5)), "sum"),
        (lambda: toric(4, 0.1, rounds=-1), "rounds"),
        (lambda: codes.quasi_cyclic([[0, 1], [0]], 3), "ragged"),
        (lambda: codes.quasi_cyclic([[3]], 3), r"Entry \(0, 0\)"),
        (lambda: codes.SingleShotDesign.from_products(STEANE, [[1] * 5], checks=STEANE.checks[:5]), "do not span"),
        (lambda: codes.SingleShotDesign(STEANE, [[1] * 9]), "rank 1"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
