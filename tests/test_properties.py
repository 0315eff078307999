"""Seeded random input through every public way in. test_faults.py runs these again with bounds checked."""

import numpy as np
import pytest
import scipy.sparse
import stim
from helpers import ALGORITHMS, HAMMING, mechanisms, model, random_model, replay, sample, toric

import stim_gdsbp as gds


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_random_models(algorithm):
    random = np.random.default_rng(0)
    for _ in range(60):
        detectors = random.choice([0, 1, 3, 8, 9, 70])
        dem = random_model(random, detectors, random.choice([0, 1, 5, 40, 150]), random.choice([0, 1, 9]))
        window = gds.Window(2, 1, rounds=random.integers(3, size=detectors)) if random.random() < 0.3 else None
        decoder = gds.Decoder.from_detector_error_model(dem, algorithm, window=window)
        shots = random.random((random.choice([1, 19]), detectors)) < random.choice([0.05, 0.5])
        priors = random.choice([0, 0.01, 0.5, 1], (len(shots), dem.num_errors)) if random.random() < 0.5 else None
        result = decoder.decode_detailed(shots, priors=priors)
        assert np.isfinite(result.confidence).all()
        errors = decoder.decode_to_errors(shots[0], priors=None if priors is None else priors[0])
        flips = mechanisms(dem)[1][errors].sum(axis=0) % 2
        assert np.array_equal(flips[detectors:], result.predictions[0])
        assert np.array_equal(flips[:detectors], shots[0]) or not result.converged[0]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_random_matrices(algorithm):
    random = np.random.default_rng(1)
    for _ in range(60):
        checks, qubits, bits = random.choice([0, 1, 4, 17, 40], 3)
        density = random.choice([0.05, 0.3, 1])
        paulis = random.integers(4, size=(checks + 2, qubits)) * (random.random((checks + 2, qubits)) < density)
        flips = random.random((checks + 2, bits)) < density
        matrix = gds.GDSMatrix(
            scipy.sparse.csr_array(paulis[2:]),
            flips[2:],
            pauli_priors=random.dirichlet([3, 0.3, 0.3, 0.3], qubits),
            bit_priors=random.random(bits),
            pauli_observables=paulis[:2],
            bit_observables=flips[:2],
        )
        shots = matrix.syndrome(random.integers(4, size=(3, qubits)), random.integers(2, size=(3, bits)))
        result = gds.Decoder(matrix, algorithm).decode_detailed(shots, posteriors="ensemble" not in algorithm)
        values = result.paulis[:, None]
        parities = (
            ((values != paulis) & (values != 0) & (paulis != 0)).sum(axis=2) + result.flips.astype(int) @ flips.T
        ) % 2
        assert np.array_equal(parities[:, :2], result.predictions)
        assert np.array_equal((parities[:, 2:] == shots).all(axis=1), result.converged)
        assert result.converged.all() or "ensemble" not in algorithm


@pytest.mark.parametrize("algorithm", ["gds-ambp", "gds-ensemble"])
def test_heralds_with_any_shot(algorithm):
    dem, random = model(toric(4, 0.01, erasure=0.1)), np.random.default_rng(2)
    decoder = gds.Decoder.from_detector_error_model(dem, algorithm)
    for shot in random.random((20, dem.num_detectors)) < 0.2:
        assert np.array_equal(replay(dem, decoder.decode_to_errors(shot))[1], decoder.decode(shot))


def test_sparse_indices_out_of_range_are_refused():
    broken = scipy.sparse.csr_array(([1], [0], [0, 1]), shape=(1, 2))
    broken.indices[0] = 7
    with pytest.raises(ValueError, match="indices"):
        gds.GDSMatrix(bits=broken, bit_priors=0.1)
    with pytest.raises(ValueError, match="indices"):
        gds.Code.from_css(broken, broken)


def damaged(data, random):
    data = bytearray(data)
    for place in random.integers(len(data), size=random.integers(1, 4)):
        data[place] = random.choice([*b"0123456789 ,\n-D", 0, 255])
    return data[: random.integers(len(data))] if random.random() < 0.3 else data


def test_damaged_files_give_an_answer_or_one_line(cli, tmp_path):
    random, circuit = np.random.default_rng(3), toric(2, 0.05)
    circuit.to_file("c.stim")
    model(circuit).to_file("m.dem")
    commands = {"c.stim": "inspect --circuit {0}", "m.dem": "inspect --dem {0}"}
    for form in "01", "b8", "r8", "ptb64", "hits", "dets":
        stim.write_shot_data_file(data=sample(circuit, 64)[0], path=form, format=form, num_detectors=8)
        commands[form] = f"predict --circuit c.stim --decoder gds-ensemble --in_format {form} --in {{0}}"
    np.save("h.npy", HAMMING)
    np.savetxt("h.txt", HAMMING, "%d")
    scipy.sparse.save_npz("h.npz", scipy.sparse.csr_array(HAMMING))
    (tmp_path / "h.alist").write_text("2 1\n1 2\n1 1\n2\n1\n1\n1 2\n")
    (tmp_path / "h.mtx").write_text("%%MatrixMarket matrix coordinate integer general\n1 2 2\n1 1 1\n1 2 1\n")
    commands |= {path.name: "gen --hx {0} --hz {0} --rounds 1 --p 0.1" for path in sorted(tmp_path.glob("h.*"))}
    for name, command in commands.items():
        for _ in range(25):
            (tmp_path / f"x{name}").write_bytes(damaged((tmp_path / name).read_bytes(), random))
            status, _, error = cli(command.format(f"x{name}"))
            assert status == 0 or f"x{name}" in error.splitlines()[-1]
