"""The gap of each observable against exact sums and counted errors, and the ways in which users get at it."""

import numpy as np
import pytest
import sinter
import stim
from helpers import ROOT, model, run, sample, surface, toric
from steps import chain, grid
from test_likeliest import FAMILIES, exact
from workloads import side_by_side, transversal_blocks

import stim_gdsbp as gds
from stim_gdsbp.ensemble import engine


def decoder_for(text):
    return gds.Decoder.from_detector_error_model(stim.DetectorErrorModel(text.replace(";", "\n")), "gds-ensemble")


@pytest.mark.parametrize("family", FAMILIES)
def test_gaps_state_each_observables_errors_within_a_factor_of_two(family):
    seen, stated = np.zeros((2, 3))
    for name in FAMILIES[family]:
        sums = exact(name)
        syndromes, count = sums.common[-300:], sums.dem.num_observables
        shots = syndromes[:, None] >> np.arange(sums.dem.num_detectors) & 1
        result = gds.Decoder.from_detector_error_model(sums.dem, "gds-ensemble").decode_detailed(shots, gaps=True)
        classes = np.arange(1 << count)[:, None] >> np.arange(count) & 1
        wrong = np.einsum("cs,sck->sk", sums.total[:, syndromes], classes != result.predictions[:, None])
        doubt = 1 / (1 + np.exp(result.gaps))
        bands = np.digitize(doubt, [0.01, 0.1]).ravel()
        seen += np.bincount(bands, wrong.ravel(), 3)
        stated += np.bincount(bands, (doubt * sums.chance[syndromes, None]).ravel(), 3)
    assert np.all((seen < 2 * stated) & (stated < 2 * seen)), seen / stated


def test_a_gap_follows_the_distance_to_the_other_class_far_beyond_thirty_nats():
    decoder = decoder_for(chain(*[0.01] * 21))
    gaps = decoder.decode_detailed(np.eye(21, 20, -1, dtype=bool)[:9], gaps=True).gaps[:, 0]
    assert (np.diff(gaps) < -2).all()
    assert gaps[0] > 60


def test_each_observable_has_its_own_gap_past_one_word_of_them():
    dem = side_by_side(stim.DetectorErrorModel(chain(*[0.1] * 5).replace(";", "\n")), 70)
    # Errors that flip no observable join the copies into one part.
    joins = "\n".join(f"error(1e-9) D{k} D{k + 4} D{k + 6}" for k in range(0, 276, 4))
    dem = stim.DetectorErrorModel(f"{joins}\n{dem}\nlogical_observable L70")
    shot = np.isin(range(280), [8, 264])
    (gaps,) = gds.Decoder.from_detector_error_model(dem, "gds-ensemble").decode_detailed([shot], gaps=True).gaps
    assert gaps[[2, 66]] == pytest.approx(3 * np.log(9), rel=0.2)
    assert np.delete(gaps, [2, 66, 70]) == pytest.approx(5 * np.log(9), rel=0.2)
    assert gaps[70] == 120  # nothing can flip it


@pytest.mark.parametrize(
    "circuit",
    [surface(5, 0.006), toric(6, 0.025), transversal_blocks(6, 3, 3, 0.01)],
    ids=["surface", "toric", "blocks"],
)
def test_gaps_change_no_prediction_and_pick_out_the_wrong_outcomes(circuit):
    decoder, (shots, actual) = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble"), sample(circuit, 6000)
    result = decoder.decode_detailed(shots, gaps=True)
    assert np.array_equal(result.predictions, decoder.decode_batch(shots))
    assert np.array_equal(result.gaps[:50], decoder.decode_detailed(shots[:50], gaps=True, threads=2).gaps)
    is_wrong, doubt = result.predictions != actual, 1 / (1 + np.exp(result.gaps))
    assert 30 < is_wrong.sum() == pytest.approx(doubt.sum(), rel=0.4)
    assert is_wrong[result.gaps > np.quantile(result.gaps, 0.2)].sum() < 0.1 * is_wrong.sum()
    assert (result.error_probability >= 0.999 * doubt.max(axis=1)).all()


def test_gaps_follow_a_shots_own_priors():
    decoder = decoder_for(grid(np.random.default_rng(0), 4, 1))
    usual = decoder.decode_detailed([[0] * 4], gaps=True).gaps
    assert decoder.decode_detailed([[0] * 4], priors=[0.4] * 5, gaps=True).gaps < 2.1 < 8 < usual


def test_gaps_need_the_ensemble():
    with pytest.raises(ValueError, match="Gaps need the ensemble"):
        gds.Decoder.from_stim_circuit(surface(3, 0.01, rounds=9)).decode_detailed([[0] * 72], gaps=True)
    with pytest.raises(ValueError, match="Gaps need the ensemble"):
        gds.SinterDecoder("gds-ambp").with_gaps()


@pytest.mark.parametrize("circuit", [surface(5, 0.004, rounds=30), toric(4, 0.008, 24)], ids=["surface", "toric"])
def test_gaps_with_windows_change_no_prediction_and_pick_out_the_wrong_outcomes(circuit):
    decoder = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble", window=gds.Window())
    shots, actual = sample(circuit, 2500)
    result = decoder.decode_detailed(shots, gaps=True)
    assert np.array_equal(result.predictions, decoder.decode_batch(shots))
    is_wrong, doubt = result.predictions != actual, 1 / (1 + np.exp(result.gaps))
    assert 30 < is_wrong.sum() < 1.5 * doubt.sum() < 4.5 * is_wrong.sum()
    assert is_wrong[result.gaps > np.quantile(result.gaps, 0.2)].sum() < 0.15 * is_wrong.sum()


def test_gaps_of_a_long_memory_take_no_outward_search_for_each_doubtful_place():
    circuit = surface(5, 0.003, rounds=300)
    decoder = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble")
    assert decoder.decode_detailed(sample(circuit, 5)[0], gaps=True).iterations.all()
    assert not decoder._core.engine._spare_workspaces[True][0][0].gaps.reached.size


def test_a_shot_with_many_observables_pauses_between_them(monkeypatch):
    checks = np.eye(299, 300, dtype=int) + np.eye(299, 300, 1, dtype=int)
    decoder, pauses = gds.Decoder.from_check_matrix(checks, error_probabilities=0.02), []
    whole = decoder.decode_detailed([checks[:, 7]], gaps=True).gaps
    monkeypatch.setattr(engine, "EDGES_PER_CALL", 1)
    monkeypatch.setattr(engine, "check_stop", pauses.append)
    assert np.array_equal(decoder.decode_detailed([checks[:, 7]], gaps=True).gaps, whole)
    assert len(pauses) > 300


def test_bare_sinter_collect_counts_the_kept_shots_by_their_gap(tmp_path):
    surface(3, 0.01).to_file(tmp_path / "a.stim")
    command = "sinter collect --circuits a.stim --decoders gds-ensemble-gaps --max_shots 3000 --processes 1 --quiet"
    flags = "--save_resume_filepath", "a.csv", "--postselected_detectors_predicate", "index < 4"
    run(*command.split(), *flags, cwd=tmp_path)
    (stats,) = sinter.read_stats_from_csv_files(tmp_path / "a.csv")
    by_kind = {kind: {int(key[1:]): n for key, n in stats.custom_counts.items() if key[0] == kind} for kind in "CE"}
    assert 0 < stats.discards == stats.shots - sum(stats.custom_counts.values())
    assert 0 < stats.errors == sum(by_kind["E"].values())
    right, wrong = (np.average(list(own), weights=list(own.values())) for own in by_kind.values())
    assert right > 2 * wrong
    report = run("python", ROOT / "examples" / "gaps.py", "a.csv", "a.png", cwd=tmp_path).stdout
    assert report.startswith(f"{stats.errors} errors in {stats.shots - stats.discards} shots")
    assert (tmp_path / "a.png").exists()


def test_predict_writes_the_gaps_beside_the_predictions(cli, tmp_path):
    circuit = toric(4, 0.03)
    shots, _ = sample(circuit, 20)
    model(circuit).to_file(tmp_path / "a.dem")
    stim.write_shot_data_file(data=shots, path=tmp_path / "a.b8", format="b8", num_detectors=shots.shape[1])
    command = "predict --dem a.dem --in a.b8 --out a.01 --decoder"
    assert cli(f"{command} gds-ensemble --gaps_out gaps.csv")[0] == 0
    result = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble").decode_detailed(shots, gaps=True)
    assert np.loadtxt(tmp_path / "gaps.csv", delimiter=",") == pytest.approx(result.gaps, abs=0.001)
    before = (tmp_path / "a.01").read_text()
    assert "needs the ensemble" in cli(f"{command} gds-ambp --gaps_out gaps.csv")[2]
    assert "two files" in cli(f"{command} gds-ensemble --gaps_out ./a.01")[2]
    assert (tmp_path / "a.01").read_text() == before == "".join("".join(map(str, r)) + "\n" for r in result.predictions)
