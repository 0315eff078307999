"""The shortcut on logical circuits, where each observable is tried on its own graph first."""

import itertools

import numpy as np
import pytest
import stim
from helpers import mechanisms, mistakes, model, sample, surface
from workloads import transversal_blocks

import stim_gdsbp as gds
from stim_gdsbp.ensemble.shortcut.settle import ShortcutSettings


def decoder_for(dem):
    return gds.Decoder.from_detector_error_model(dem, "gds-ensemble")


def projection_of(decoder):
    return getattr(decoder._core.engine, "quick", None)


def test_each_observable_gets_a_graph_with_the_distance_of_the_code():
    dem = model(transversal_blocks(4, 5, 3, 0.002))
    matrix, checks = decoder_for(dem)._core.engine.whole.projection()
    projected = matrix.to_detector_error_model()
    assert len(projected.shortest_graphlike_error(ignore_ungraphlike_errors=False)) == 5
    # Its rates are the model's own, on those checks.
    ours, theirs = (np.hstack(own.compile_sampler(seed=0).sample(200_000)[:2]) for own in (projected, dem))
    kept = np.append(checks, dem.num_detectors + np.arange(4))
    assert ours.mean(axis=0) == pytest.approx(theirs[:, kept].mean(axis=0), abs=0.0016)


@pytest.mark.parametrize(
    "circuit",
    [
        surface(5, 0.001),
        transversal_blocks(2, 3, 2, 0.001),
        gds.memory_circuit(gds.codes.bb72(), 2, 0.01),
        stim.Circuit.generated("color_code:memory_xyz", distance=7, rounds=3, after_clifford_depolarization=0.001),
    ],
    ids=["surface", "distance 3", "bicycle", "colour"],
)
def test_other_models_get_none(circuit):
    assert projection_of(decoder_for(model(circuit))) is None


def test_most_shots_need_no_search_and_are_decoded_as_well_as_by_one():
    circuit = transversal_blocks(4, 5, 3, 0.007)
    shots, actual = sample(circuit, 30_000)
    decoder = decoder_for(model(circuit))
    packed = np.packbits(shots, axis=1, bitorder="little")
    quick = decoder._answer(packed, True)
    searched = decoder.decode_detailed(shots, gaps=True)  # which searches the whole model too
    assert np.mean(quick.iterations == 0) > 0.5 > np.mean(searched.iterations == 0)
    assert mistakes(searched.predictions, actual) > 5
    assert np.array_equal(decoder.decode_batch(shots), searched.predictions)
    assert np.array_equal(decoder.decode_detailed(shots).error_probability, quick.error_probabilities)


@pytest.mark.parametrize("is_with_crosstalk", [False, True])
def test_two_faults_near_a_transversal_gate_are_corrected_at_distance_five(is_with_crosstalk):
    dem = model(transversal_blocks(3, 5, 2, 0.001))
    if is_with_crosstalk:
        inner = [k for k, (_, face, _) in dem.get_detector_coordinates().items() if face % 24 == 11]
        dem += stim.DetectorErrorModel(f"error(0.00001) D{inner[0]} D{inner[-1]}")
    decoder, rows = decoder_for(dem), mechanisms(dem)[1]
    assert projection_of(decoder)
    pairs = np.array(list(itertools.combinations(range(len(rows)), 2)))
    shots, actual = np.hsplit(rows[pairs[:, 0]] ^ rows[pairs[:, 1]], [dem.num_detectors])
    assert mistakes(decoder.decode_batch(shots), actual) == 0


def test_an_impossible_shot_is_noticed_outside_every_observables_graph():
    dem = model(transversal_blocks(3, 5, 2, 0.001))
    count = dem.num_detectors
    dem += stim.DetectorErrorModel(f"error(0.001) D{count} D{count + 1}")
    assert not decoder_for(dem)._answer(np.packbits([np.arange(count + 2) == count], 1, "little"), True).converged[0]


def test_where_the_search_disputes_the_projection_the_estimate_follows_the_prediction_and_the_gap_is_zero():
    dem = model(transversal_blocks(3, 5, 2, 0.02))
    decoder, (shots, _, _) = decoder_for(dem), dem.compile_sampler(seed=0).sample(3000)
    engine = decoder._core.engine
    searched = engine.whole.new_batch(np.packbits(shots, axis=1, bitorder="little"))
    engine.whole.run(searched, None, None)
    engine.quick.use_settings(engine.quick.settings._replace(shortcut=ShortcutSettings(0.5, 0.0, most_fired=0.3)))
    engine.quick._correlation = 0.0  # so that it settles what it should not
    result = decoder.decode_detailed(shots, gaps=True)
    is_disputed = result.predictions != np.unpackbits(searched.predictions, axis=1, count=3, bitorder="little")
    assert is_disputed.any()
    assert np.array_equal(result.predictions, decoder.decode_batch(shots))
    assert not result.gaps[is_disputed].any()
    replayed = decoder.decode_batch_to_errors(shots) @ mechanisms(dem)[1].astype(int) % 2
    assert np.array_equal(replayed, np.hstack([shots, result.predictions]))
