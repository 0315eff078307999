"""On Windows, numpy 1.26 makes integers of 32 bits unless it is told otherwise. These tests force that default."""

import contextlib
import sys
import types

import numpy as np
import pytest
import sinter
import stim
from helpers import sample, surface, toric
from released.record import curves

import stim_gdsbp as gds
from stim_gdsbp.experiments.rare_events.fault_sets import FaultSets

_FROM_PYTHON_INTS = "arange", "array", "asarray", "full", "tile", "repeat", "where", "append", "indices"
_OTHERS = "zeros", "ones", "empty", "eye", "cumsum", "sum", "prod"


def _narrowed(name):
    def call(*arguments, **options):
        result = getattr(np, name)(*arguments, **options)
        given = [*arguments[name == "full" :][: 1 if name in ("tile", "repeat") else None], *options.values()]
        given = [part for value in given for part in (value if isinstance(value, list | tuple) else [value])]
        is_asked_for = any(value is np.int64 or getattr(value, "dtype", None) == np.int64 for value in given)
        if is_asked_for or getattr(result, "dtype", None) != np.int64:
            return result
        # numpy widens Python's integers where they do not fit, but not sums.
        return (
            result
            if name in _FROM_PYTHON_INTS and (result.astype(np.int32) != result).any()
            else result.astype(np.int32)
        )

    return call


@contextlib.contextmanager
def narrow_default():
    """Only our modules see it, since numba and scipy know numpy's functions by identity."""
    narrow = types.ModuleType("numpy")
    vars(narrow).update(vars(np), int_=np.int32, **{name: _narrowed(name) for name in _FROM_PYTHON_INTS + _OTHERS})
    with pytest.MonkeyPatch.context() as patch:
        for name, module in list(sys.modules.items()):
            if name.startswith("stim_gdsbp.") and vars(module).get("np") is np:
                patch.setattr(module, "np", narrow)
        yield


def assert_unchanged(compute):
    expected = compute()  # this also imports and compiles all that it needs
    with narrow_default():
        np.testing.assert_equal(compute(), expected)


def test_the_default_is_forced():
    from stim_gdsbp.model import symptoms

    with narrow_default():
        made = symptoms.np.arange(3), symptoms.np.full(3, 1), symptoms.np.zeros(3, int), symptoms.np.cumsum([True])
        assert {array.dtype for array in made} == {np.dtype(np.int32)}


@pytest.mark.parametrize("algorithm", ["gds-bp", "gds-ensemble"])
def test_a_model_whose_size_squared_does_not_fit(algorithm):
    circuit = surface(21, 0.001)
    dem, shots = circuit.detector_error_model(), sample(circuit, 4)[0]

    def compute():
        decoder = gds.Decoder.from_detector_error_model(dem, algorithm)
        return vars(decoder.decode_detailed(shots)), decoder.decode_to_errors(shots[0])

    assert_unchanged(compute)


@pytest.mark.parametrize("window", [None, gds.Window(4, 2)])
def test_heralds_and_windows(window):
    circuit = toric(4, 0.01, rounds=20, erasure=0.05)
    shots = sample(circuit, 20)[0]
    assert_unchanged(lambda: vars(gds.Decoder.from_stim_circuit(circuit, window=window).decode_detailed(shots)))


def test_many_sets_of_many_faults():
    sets = FaultSets.from_rows(np.tile([7, 99_999, 7], (30_000, 1)))
    with narrow_default():
        cancelled = sets.cancelled()
    assert (cancelled.sizes.tolist(), cancelled.faults.tolist()) == ([1] * 30_000, [99_999] * 30_000)


def test_an_estimate():
    dem = stim.DetectorErrorModel("error(0.001) D0 L0 \n repeat 20 { \n error(0.01) D0 D1 \n shift_detectors 1 \n }")
    assert_unchanged(lambda: str(gds.estimate_error_rate(dem, "gds-bp", max_shots=2000, seed=0)))


def test_a_threshold_from_billions_of_shots():
    stats = [
        sinter.TaskStats(row.strong_id, row.decoder, row.json_metadata, row.shots * 15_000, row.errors * 15_000)
        for row in curves()
    ]
    assert_unchanged(lambda: repr(gds.fit_threshold(stats * 2, resamples=10)))
