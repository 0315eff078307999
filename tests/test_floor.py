"""No error floor: few faults, placed where they are hardest to correct. Sampling would almost never meet them."""

import functools
import itertools

import numpy as np
import pymatching
import pytest
import scipy.sparse.csgraph
import stim
from fault_sets import PATTERNS, Faults
from helpers import mechanisms, mistakes, model, sample, surface
from workloads import side_by_side

import stim_gdsbp as gds

SETS = {7: 600, 9: 600, 11: 400, 15: 160}  # by distance
every_preset = pytest.mark.parametrize("preset", ["gds-ensemble", "gds-ensemble-fast", "gds-ensemble-best"])


@functools.cache
def faults(distance):
    return Faults(surface(distance, 0.001))


@functools.cache
def dem(distance):
    return model(surface(distance, 0.001), decompose_errors=True)


@functools.cache
def decoder(distance, preset):
    return gds.Decoder.from_detector_error_model(dem(distance), preset)


@functools.cache
def hard_shots(distance, pattern, count, noise_seed):
    """Packed shots of (d - 1) / 2 faults, their flips, and how many of them correlated matching gets wrong."""
    random, own = np.random.default_rng(distance), faults(distance)
    if pattern == "clustered":
        sets = own.clustered(random, count, distance // 2)
    else:
        sets = own.along_operators(random, count, distance // 2, pattern)
    shots, actual = own.shots(sets, noise_seed)
    matching = pymatching.Matching.from_detector_error_model(dem(distance), enable_correlations=True)
    theirs = matching.decode_batch(shots, bit_packed_shots=True, enable_correlations=True)
    return shots, actual, mistakes(theirs, actual)


def failures(preset, distance, pattern, count, noise_seed=None):
    count //= 4 if preset == "gds-ensemble-best" else 1  # it takes ten times as long
    shots, actual, theirs = hard_shots(distance, pattern, count, noise_seed)
    return mistakes(decoder(distance, preset).decode_batch(shots, bit_packed_shots=True), actual), theirs


def test_the_faults_lie_on_short_logical_operators():
    random = np.random.default_rng(0)
    operators = [faults(7).operator(random) for _ in range(20)]
    shots, flips = faults(7).shots(operators)
    assert not shots.any()
    assert flips.all()
    assert min(map(len, operators)) == 7
    assert len(set(map(tuple, operators))) > 10


@every_preset
@pytest.mark.parametrize(("distance", "count"), SETS.items())
def test_half_a_logical_operator_fails_no_more_often_than_with_matching(distance, count, preset):
    ours, theirs = failures(preset, distance, "scattered", count)
    assert ours <= theirs


@every_preset
def test_the_same_holds_amid_noise(preset):
    # Noise makes near ties, which even the best decoder loses half of. One distance has too few failures to judge by.
    ours, theirs = np.sum([failures(preset, d, "scattered", count, noise_seed=0) for d, count in SETS.items()], axis=0)
    assert ours <= theirs


@every_preset
@pytest.mark.parametrize("pattern", [*(name for name in PATTERNS if name != "scattered"), "clustered"])
@pytest.mark.parametrize("distance", [7, 11])
def test_faults_that_would_fool_a_local_shortcut(distance, pattern, preset):
    ours, theirs = failures(preset, distance, pattern, 200)
    assert ours <= theirs


@every_preset
@pytest.mark.parametrize(
    ("distance", "detectors"),
    [
        (9, [546, 571, 580, 591]),
        (11, [277, 346]),
        (11, [857, 879, 931, 966]),
        (11, [204, 215, 226, 266]),
        (15, [2276, 2828, 2856, 2869]),
    ],
)
def test_a_long_chain_beats_a_longer_way_to_the_boundaries(distance, detectors, preset):
    shot = np.isin(np.arange(dem(distance).num_detectors), detectors)
    assert decoder(distance, preset).decode(shot).tolist() == [0]


@every_preset
def test_two_single_edges_in_a_line_can_be_the_gaps_of_one_chain(preset):
    # Defects D0 to D3 pair off as two edges, but the three likelier edges around them are the better answer.
    line = ["(0.05) D0 L0", "(0.001) D0 D1", "(0.05) D1 D2", "(0.001) D2 D3", "(0.05) D3"]
    chain = stim.DetectorErrorModel("\n".join(f"error{edge}" for edge in line))
    assert gds.Decoder.from_detector_error_model(chain, preset).decode([1, 1, 1, 1]).tolist() == [1]


@every_preset
@pytest.mark.parametrize(
    ("circuit", "copies", "shots"),
    [
        (surface(3, 0.008), 40, 50),
        (surface(5, 0.008), 12, 50),
        (
            stim.Circuit.generated(
                "repetition_code:memory",
                distance=7,
                rounds=1,
                before_round_data_depolarization=0.25,
                before_measure_flip_probability=0.02,
            ),
            60,
            50,
        ),
        (gds.memory_circuit(gds.codes.rotated_toric(4), 2, 0.03), 20, 50),
    ],
    ids=["surface 3", "surface 5", "repetition", "toric"],
)
def test_independent_parts_decode_as_well_together_as_apart(circuit, copies, shots, preset):
    events, actual = sample(circuit, copies * shots)
    apart = gds.Decoder.from_detector_error_model(model(circuit), preset).decode_batch(events)
    whole = gds.Decoder.from_detector_error_model(side_by_side(model(circuit), copies), preset)
    together = whole.decode_batch(events.reshape(shots, -1)).reshape(actual.shape)
    wrong_apart, wrong_together = ((flips != actual).any(axis=1) for flips in (apart, together))
    assert wrong_apart.sum() >= 10
    # Near ties may fall either way, so allow two standard deviations of the parts where the two differ.
    assert wrong_together.sum() - wrong_apart.sum() <= 2 * np.sqrt((wrong_apart != wrong_together).sum())


def line_of_qubits(count, first, step):
    return [f"D{first + k * step} D{first + (k + 1) * step}" for k in range(count)]


@every_preset
@pytest.mark.parametrize("width", [3, 4])
def test_faults_on_a_logical_operator_through_a_rare_hyperedge(width, preset):
    # Ten rows of 12 checks between two boundaries. The hyperedge bridges five edges of the fourth row.
    edges = [edge for row in range(10) for edge in (f"D{12 * row} L0", *line_of_qubits(11, 12 * row, 1))]
    edges += [f"D{12 * row + 11}" for row in range(10)] + [e for k in range(12) for e in line_of_qubits(9, k, 12)]
    extra = ["D45"] if width == 3 else ["D45", "D47"]
    odd = " ".join(["D38", "D43", *extra])
    dem = stim.DetectorErrorModel("\n".join([*(f"error(0.001) {edge}" for edge in edges), f"error(0.0005) {odd}"]))
    rest = line_of_qubits(2, 43, 1) + ["D47"] * (width == 4)
    operator = ["D36 L0", *line_of_qubits(2, 36, 1), odd, *rest]
    errors = [str(line).partition(" ")[2] for line in dem]
    rows = mechanisms(dem)[1][[errors.index(fault) for fault in operator]]
    assert np.bitwise_xor.reduce(rows).tolist() == [0] * 120 + [1]
    sets = np.array(list(itertools.combinations(range(len(rows)), (len(rows) - 1) // 2)))
    shots, actual = np.hsplit(np.bitwise_xor.reduce(rows[sets], axis=1), [120])
    assert mistakes(gds.Decoder.from_detector_error_model(dem, preset).decode_batch(shots), actual) == 0


@every_preset
@pytest.mark.parametrize("size", [8, 12])
def test_under_half_of_a_loop_around_the_torus_is_corrected(size, preset):
    code, random = gds.codes.rotated_toric(size), np.random.default_rng(size)
    dem = model(gds.memory_circuit(code, 2, 0.001))
    rows = mechanisms(dem)[1]
    edges = rows[rows[:, :-4].sum(axis=1) == 2]
    ends, classes = np.nonzero(edges[:, :-4])[1].reshape(-1, 2), edges[:, -4:] @ [1, 2, 4, 8]
    # A path from a detector back to itself in another class is a logical operator.
    first, second = (
        (16 * ends[:, :1] + np.arange(16)).ravel(),
        (16 * ends[:, 1:] + (classes[:, None] ^ range(16))).ravel(),
    )
    edge_between = dict(zip(map(frozenset, zip(first, second)), np.repeat(range(len(edges)), 16)))
    faults = []
    for start in 16 * random.integers(dem.num_detectors, size=25):
        lengths = scipy.sparse.csr_array(
            (random.uniform(1, 1.05, len(first)), (first, second)), (16 * len(rows.T),) * 2
        )
        far, before = scipy.sparse.csgraph.dijkstra(lengths, False, start, True)
        node, loop = start + 1 + far[start + 1 : start + 16].argmin(), []
        while node != start:
            node, loop = before[node], [*loop, edge_between[frozenset((node, before[node]))]]
        assert len(loop) == size
        faults += [
            np.array(loop)[order(size, random)[: size // 2 - 1]] for order in PATTERNS.values() for _ in range(2)
        ]
    shots, actual = np.hsplit(np.bitwise_xor.reduce(edges[faults], axis=1), [dem.num_detectors])
    assert mistakes(gds.Decoder.from_detector_error_model(dem, preset).decode_batch(shots), actual) == 0
