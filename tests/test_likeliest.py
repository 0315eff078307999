"""The ensemble against exact sums over every error, on models small enough for that."""

import functools

import numpy as np
import pytest
import stim
from helpers import FIVE_QUBIT, mechanisms, model

import stim_gdsbp as gds

PRESETS = ["gds-ensemble", "gds-ensemble-fast", "gds-ensemble-best"]
EIGHT_QUBIT = gds.Code.from_stabilizers(["XXXXXXXX", "ZZZZZZZZ", "IXIXYZYZ", "IXZYIXZY", "IYXZXZIY"])
SIX_QUBIT = gds.Code.from_stabilizers(["YIZXXY", "ZXIIXZ", "IZXXXX", "IIIZIZ", "ZZZIZI"])
BANDS = [0.001, 0.01, 0.1]


def hypergraph(seed):
    random = np.random.default_rng(seed)
    detectors, observables, top = random.integers(7, 12), random.integers(1, 4), random.choice([0.001, 0.005])
    symptoms = {
        tuple(np.sort(random.choice(detectors, random.integers(1, 6), replace=False)))
        for _ in range(random.integers(2 * detectors, 6 * detectors))
    }
    lines = [f"detector D{detectors - 1}", f"logical_observable L{observables - 1}"]
    for symptom in sorted(symptoms):
        targets = [f"D{d}" for d in symptom] + [f"L{k}" for k in range(observables) if random.random() < 0.3]
        lines.append(f"error({top * 10 ** -random.uniform(0, 1.5)}) {' '.join(targets)}")
    return stim.DetectorErrorModel("\n".join(lines))


def generated(task, distance, rounds, p):
    noise = "after_clifford_depolarization", "before_measure_flip_probability", "after_reset_flip_probability"
    rates = dict.fromkeys([*noise, "before_round_data_depolarization"], p)
    return model(stim.Circuit.generated(task, distance=distance, rounds=rounds, **rates))


def memory(code, rounds, p):
    return model(gds.memory_circuit(code, rounds, p))


CIRCUITS = [
    ("repetition_code:memory", 3, 4),
    ("repetition_code:memory", 5, 2),
    ("surface_code:rotated_memory_z", 3, 2),
    ("surface_code:rotated_memory_x", 3, 2),
    ("surface_code:unrotated_memory_z", 3, 1),
    ("color_code:memory_xyz", 3, 3),
]
CODES = {"five": (FIVE_QUBIT, 2), "six": (SIX_QUBIT, 1), "eight": (EIGHT_QUBIT, 1)}
FAMILIES = {
    "hypergraphs": {f"hypergraph {seed}": functools.partial(hypergraph, seed) for seed in range(20)},
    "circuits": {f"{c} {p}": functools.partial(generated, *c, p) for c in CIRCUITS for p in (0.001, 0.005)},
    "codes": {f"{name} {p}": functools.partial(memory, *c, p) for name, c in CODES.items() for p in (0.001, 0.005)},
}
MODELS = {name: make for family in FAMILIES.values() for name, make in family.items()}


class Exact:
    """Tables with a row for each class of observable flips and a column for each syndrome, both read as integers."""

    def __init__(self, dem):
        self.dem, (rates, rows) = dem, mechanisms(dem)
        symptoms, states = rows @ (1 << np.arange(rows.shape[1])), np.arange(1 << rows.shape[1])
        total, likeliest = np.zeros((2, len(states)))
        total[0] = likeliest[0] = 1
        for p, symptom in zip(rates, symptoms):
            total = (1 - p) * total + p * total[states ^ symptom]
            likeliest = np.maximum((1 - p) * likeliest, p * likeliest[states ^ symptom])
        self.total, self.likeliest = (table.reshape(-1, 1 << dem.num_detectors) for table in (total, likeliest))
        self.chance = self.total.sum(axis=0)
        self.fault_classes, self.fault_syndromes = np.divmod(symptoms, 1 << dem.num_detectors)
        # The decoder that finds the likeliest error breaks ties at random.
        tied = self.likeliest >= (1 - 1e-9) * self.likeliest.max(axis=0)
        self.reference = (self.chance - (self.total * tied).sum(axis=0) / tied.sum(axis=0)).sum()
        # Syndromes too rare to matter are not decoded. They count as failures.
        order = np.argsort(self.chance)
        rare = self.chance[order].cumsum() < 0.02 * self.reference
        self.common = order[~rare]

    def decode(self, preset, syndromes):
        """The predicted class of each syndrome, and the stated probability that it is wrong."""
        shots = syndromes[:, None] >> np.arange(self.dem.num_detectors) & 1
        result = gds.Decoder.from_detector_error_model(self.dem, preset).decode_detailed(shots)
        return result.predictions @ (1 << np.arange(self.dem.num_observables)), result.error_probability


@functools.cache
def exact(name):
    return Exact(MODELS[name]())


def outcomes(name, preset):
    """The failure probability of a few hundred syndromes, exact and as stated, weighted to stand for them all."""
    sums = exact(name)
    # Those that are common, or on which any decoder often fails, are always taken.
    shares = np.array([sums.chance - sums.total.max(axis=0), np.sqrt(sums.chance)])
    odds = np.minimum(1, [150, 50] @ (shares / shares.sum(axis=1, keepdims=True)))
    taken = np.flatnonzero(np.random.default_rng(0).random(len(odds)) < odds)
    classes, doubt = sums.decode(preset, taken)
    chance = sums.chance[taken]
    return (chance - sums.total[classes, taken]) / odds[taken], chance * doubt / odds[taken], doubt


def test_the_sums_are_right_on_a_repetition_code():
    sums = Exact(stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1"))
    assert sums.reference == pytest.approx(3 * 0.1**2 * 0.9 + 0.1**3)
    assert sums.total[:, 1] == pytest.approx([0.1**2 * 0.9, 0.1 * 0.9**2])


@pytest.mark.parametrize("name", MODELS)
def test_it_fails_about_as_rarely_as_finding_the_likeliest_error(name):
    sums = exact(name)
    classes, _ = sums.decode("gds-ensemble", sums.common)
    assert (1 - sums.total[classes, sums.common].sum()) / sums.reference <= 1.1


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_shot_that_one_fault_explains_gets_no_less_likely_answer(family, preset):
    worse = []
    for name in FAMILIES[family]:
        sums = exact(name)
        syndromes = sums.fault_syndromes
        ours, fault = (sums.decode(preset, syndromes)[0], syndromes), (sums.fault_classes, syndromes)
        # An answer may win by its likeliest error, or by its whole class.
        loses = [table[ours] < 0.999 * table[fault] for table in (sums.likeliest, sums.total)]
        worse += [(name, int(k)) for k in np.flatnonzero(np.all(loses, axis=0))]
    assert not worse


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("code", [FIVE_QUBIT, EIGHT_QUBIT], ids=repr)
def test_every_single_fault_of_a_distance_three_memory_is_corrected(code, preset):
    dem = memory(code, 3, 0.001)
    shots, actual = np.hsplit(mechanisms(dem)[1], [dem.num_detectors])
    assert np.array_equal(gds.Decoder.from_detector_error_model(dem, preset).decode_batch(shots), actual)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_error_probability_is_within_a_factor_of_two_in_each_band(family, preset):
    failures, stated, doubt = np.hstack([outcomes(name, preset) for name in FAMILIES[family]])
    bands = np.digitize(doubt, BANDS)
    seen, predicted = np.bincount(bands, failures), np.bincount(bands, stated)
    matters = np.maximum(seen, predicted) > 0.001 * seen.sum()
    ratios = {int(band): float(seen[band] / predicted[band]) for band in np.flatnonzero(matters)}
    assert all(1 / 2 <= ratio <= 2 for ratio in ratios.values()), ratios
