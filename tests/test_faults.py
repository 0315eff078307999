"""Limits, interrupts, other CPUs and the compile cache. Each needs a process of its own."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
from helpers import ALGORITHMS, HANG, ROOT, run, sample, surface, toric

import stim_gdsbp as gds

CAPPED = """
import resource, signal, stim, stim_gdsbp as gds
gds.Decoder
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
for text in (
    "repeat 1000000000000 {\\nerror(0.1) D0\\nshift_detectors 1\\n}",
    "repeat 1000000000000 {\\nerror(0.1) L0\\n}",
    "repeat 4294967296 {\\nrepeat 4294967296 {\\nerror(0.1) D0\\n}\\n}",
    "repeat 1000000 {\\nerror(0.1) " + "D0 D1 " * 500 + "\\n}",
    "error(0.1) D4000000000",
    "detector D4000000000",
    "shift_detectors 1000000000000000000\\n" * 20 + "error(0.1) D0",
    "error(0.1) L4000000000",
    "repeat 1 {\\n" * 500 + "error(0.1) D0\\n" + "}\\n" * 500,
):
    for window in None, gds.Window(4, 2, time_coordinate=0):
        dem = stim.DetectorErrorModel(text)
        signal.setitimer(signal.ITIMER_PROF, 60)  # of CPU time. Unrolling any of these would take hours.
        try:
            gds.Decoder.from_detector_error_model(dem, window=window)
        except ValueError as error:
            print(error)
"""


def test_a_model_past_a_limit_is_refused_within_caps_on_time_and_memory():
    messages = run("python", "-c", CAPPED, OPENBLAS_NUM_THREADS="1").stdout.splitlines()
    assert len(messages) == 18
    assert all("STIM_GDSBP_MAX_" in message for message in messages[::2])


@pytest.mark.parametrize("distance", [3, 5])  # one has too many instructions, the other too many detectors
def test_a_million_rounds_are_pointed_to_windows_which_take_them(distance):
    circuit = surface(distance, 0.001, 10**6)
    with pytest.raises(ValueError, match="window=Window"):
        gds.Decoder.from_stim_circuit(circuit, "gds-bp")
    decoder = gds.Decoder.from_stim_circuit(circuit, "gds-bp", window=gds.Window(4, 2))
    assert pickle.loads(data := pickle.dumps(decoder)).num_detectors == circuit.num_detectors
    assert len(data) < 10**6


def test_a_limit_can_be_moved(monkeypatch):
    monkeypatch.setenv("STIM_GDSBP_MAX_DETECTORS", "63")
    with pytest.raises(ValueError, match="64 detectors, over the limit of 63"):
        gds.Decoder.from_stim_circuit(toric(4, 0.01))
    monkeypatch.setenv("STIM_GDSBP_MAX_DETECTORS", "64")
    assert gds.Decoder.from_stim_circuit(toric(4, 0.01)).num_detectors == 64


@pytest.mark.parametrize(("algorithm", "threads"), [("gds-ambp", 1), ("gds-ensemble", 1), ("gds-ambp", 2)])
def test_ctrl_c_stops_a_long_batch_and_the_decoder_still_works(algorithm, threads):
    code = f"""
import signal, time, stim_gdsbp as gds
signal.signal(signal.SIGINT, signal.default_int_handler)
circuit = gds.memory_circuit(gds.codes.rotated_toric(16), 15, 0.07)
decoder = gds.Decoder.from_stim_circuit(circuit, "{algorithm}")
shots = circuit.compile_detector_sampler(seed=0).sample(8000)
start = time.process_time()
decoder.decode_batch(shots[:4])
whole, start = (time.process_time() - start) * 2000, time.process_time()
try:
    print("go", flush=True)
    decoder.decode_batch(shots, threads={threads})
except KeyboardInterrupt:
    print(decoder.decode(shots[0] & False).sum(), (time.process_time() - start) / whole, flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "go\n"
            time.sleep(0.7)
            process.send_signal(signal.SIGINT)
            flips, seconds = process.communicate(timeout=HANG)[0].split()
        finally:
            process.kill()
    assert flips == "0"
    assert float(seconds) < 0.2  # of the time that the whole batch would take


def test_python_gets_to_see_signals_within_one_dense_syndrome(monkeypatch):
    from stim_gdsbp.ensemble import engine

    size, random = 12_000, np.random.default_rng(0)
    places = random.permutation(3 * size) % (size // 2), np.repeat(np.arange(size), 3)
    checks = scipy.sparse.csr_array((np.ones(3 * size, np.uint8), places)).astype(bool).astype(np.uint8)
    decoder, kernel, taken = gds.CheckMatrixDecoder(checks, 0.01), engine.run_batch, []

    def watched(space, *arguments):
        status = kernel(space, *arguments)
        taken.append(space.search.completion.frontier.taken)
        return status

    monkeypatch.setattr(engine, "run_batch", watched)
    decoder.decode(checks @ (random.random(size) < 0.5) % 2)
    assert decoder.converge
    # Elimination over all the checks is the longest stretch of work, and it returns every few columns.
    assert max(taken) > size // 4
    assert np.diff(taken).max() < max(taken) / 5


def test_other_threads_run_during_a_kernel(monkeypatch):
    from stim_gdsbp.mbp import engine as mbp_engine

    decoder, (shots, _) = gds.Decoder.from_stim_circuit(toric(8, 0.06)), sample(toric(8, 0.06), 16)
    kernel, ticks, seen = mbp_engine.run_ambp, [0], []

    def watched(*arguments):
        before = ticks[0]
        done = kernel(*arguments)
        seen.append(ticks[0] - before)
        return done

    monkeypatch.setattr(mbp_engine, "run_ambp", watched)
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(decoder.decode_batch, shots)
        while not future.done():
            ticks[0] += 1
            time.sleep(0.001)
    assert max(seen) > 3


def rerun(*tests, **environment):
    out = run("python", "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests, cwd=ROOT, **environment).stdout
    assert " passed" in out


ON_A_NEWER_NUMBA = """
import sys, numba, numpy, pytest
numba.version_info = numba.version_info._replace(short=(99, 0))
from stim_gdsbp.kernels.numba_private import quicker_compilers
assert not any(quicker_compilers())
assert pytest.main(["-q", "-p", "no:cacheprovider", "tests/test_properties.py"]) == 0
from test_faults import predictions
numpy.save(sys.argv[1], predictions())
"""


def predictions():
    circuits = surface(5, 0.008), toric(4, 0.03, erasure=0.05)
    return np.concatenate(
        [
            gds.Decoder.from_stim_circuit(circuit, algorithm).decode_batch(sample(circuit, 200)[0]).ravel()
            for circuit in circuits
            for algorithm in ALGORITHMS
        ]
    )


def test_with_bounds_checked_on_a_newer_numba_the_properties_hold_and_predictions_stay(tmp_path):
    """Each of the two needs a compile of its own, so they share one."""
    run("python", "-c", ON_A_NEWER_NUMBA, tmp_path / "theirs.npy", cwd=ROOT, NUMBA_BOUNDSCHECK="1")
    assert np.array_equal(np.load(tmp_path / "theirs.npy"), predictions())


def test_the_kernels_are_right_on_a_generic_cpu(tmp_path):
    tests = "tests/test_mbp.py", "tests/test_ensemble.py::test_it_beats_correlated_matching"
    rerun(*tests, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))


USE = """
import stim, stim_gdsbp as gds
from stim_gdsbp.mbp.attempts import run_ambp
compiled = gds.SinterDecoder("gds-bp").compile_decoder_for_dem(dem=stim.DetectorErrorModel("error(0.1) D0 L0"))
before = len(run_ambp.signatures)
answer = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=[[1]])
print(answer[0, 0], before, len(run_ambp.signatures), len(run_ambp.stats.cache_hits))
"""


def test_the_cache_survives_a_read_only_install_and_workers_that_start_together(tmp_path):
    shutil.copytree(ROOT / "stim_gdsbp", tmp_path / "stim_gdsbp", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "stim_gdsbp" / "mbp" / "__pycache__").touch()  # blocks root too, which permissions do not

    def use(home):
        return run("python", "-c", USE, cwd=tmp_path, XDG_CACHE_HOME=str(home), HOME=str(home), NUMBA_CACHE_DIR="")

    with ThreadPoolExecutor(3) as pool:
        first, second, homeless = pool.map(use, [tmp_path / "home", tmp_path / "home", os.devnull])
    assert first.stdout[:5] == second.stdout[:5] == homeless.stdout[:5] == "1 1 1"
    assert "NUMBA_CACHE_DIR" in homeless.stderr
    assert use(tmp_path / "home").stdout == "1 1 1 1\n"
