"""Calibration on shots that are noisier than the decoder's model says."""

import functools
import pickle

import numpy as np
import pytest
from helpers import sample, surface

import stim_gdsbp as gds

MODEL, DEVICE = surface(3, 0.001, rounds=9), surface(3, 0.006, rounds=9)


@functools.cache
def decoders(window=None):
    plain = gds.Decoder.from_stim_circuit(MODEL, "gds-ensemble", window=window)
    return plain, plain.calibrated(*sample(DEVICE, 40_000))


def seen_over_stated(is_wrong, stated):
    bands = np.digitize(stated, [0.01, 0.1])
    return np.bincount(bands, is_wrong) / np.bincount(bands, stated)


@pytest.mark.parametrize(("window", "gaps"), [(None, False), (None, True), (gds.Window(6, 3), False)])
def test_it_keeps_predictions_and_order_and_fits_other_shots(window, gaps):
    shots, actual = sample(DEVICE, 40_000, seed=1)
    before, after = (decoder.decode_detailed(shots, gaps=gaps) for decoder in decoders(window))
    assert np.array_equal(before.predictions, after.predictions)
    assert (np.diff(after.error_probability[np.argsort(before.error_probability)]) >= 0).all()
    is_wrong = (after.predictions != actual)[:, 0]
    assert seen_over_stated(is_wrong, before.error_probability).max() > 3
    for stated in [after.error_probability] + ([1 / (1 + np.exp(after.gaps[:, 0]))] if gaps else []):
        assert np.abs(np.log(seen_over_stated(is_wrong, stated))).max() < np.log(1.5)


def test_it_pickles_and_takes_packed_shots_and_replaces_an_earlier_calibration():
    shots, actual = sample(DEVICE, 40_000)
    packed = (np.packbits(rows, axis=1, bitorder="little") for rows in (shots, actual))
    again = decoders()[1].calibrated(*packed, bit_packed_shots=True, bit_packed_observables=True)
    plain, *others = (
        decoder.decode_detailed(shots[:200], gaps=True).gaps
        for decoder in (*decoders(), pickle.loads(pickle.dumps(again)))
    )
    assert np.array_equal(*others)
    assert not np.array_equal(plain, others[0])


def test_a_calibrated_stream_states_the_windows_own_probabilities():
    shot = sample(DEVICE, 1, seed=2)[0][0]
    commits = [decoder.stream().push_rounds(shot) for decoder in decoders(gds.Window(6, 3))]
    assert commits[0].error_probability == commits[1].error_probability


def test_bad_input_is_refused():
    (shots, actual), decoder = sample(DEVICE, 100), decoders()[0]
    with pytest.raises(ValueError, match="at least 20 logical errors"):
        decoder.calibrated(shots, actual)
    with pytest.raises(ValueError, match="a row for each shot"):
        decoder.calibrated(shots, actual[:50])
    with pytest.raises(ValueError, match="only 0 and 1"):
        decoder.calibrated(shots, 2 * actual + 1)
    with pytest.raises(ValueError, match="no probability"):
        gds.Decoder.from_stim_circuit(MODEL, "gds-ambp").calibrated(shots, actual)
