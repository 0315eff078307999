"""Decoders by name, as functions from packed shots to predictions and seconds, here or in the baseline's Python."""

import functools
import pickle
import subprocess
import sys
import time
import weakref

import numpy as np
import sinter
import stim
from harness import SEED, timed

import stim_gdsbp as gds

DEFAULT, FAST, BEST = PRESETS = "gds-ensemble", "gds-ensemble-fast", "gds-ensemble-best"
CORRELATED, CHROMOBIUS, BASELINE = "pymatching-correlated", "chromobius", "36c56b5"
_WINDOW = 10, 5


def _sinter_decoder(name):
    if name.startswith("effort="):
        return gds.SinterDecoder(gds.Ensemble(effort=float(name.removeprefix("effort="))))
    if name == CHROMOBIUS:
        import chromobius

        return chromobius.sinter_decoders()[name]
    if name.startswith("tesseract"):
        import tesseract_decoder

        return tesseract_decoder.make_tesseract_sinter_decoders_dict()[name]
    return gds.SinterDecoder(name) if name.startswith("gds") else sinter.BUILT_IN_DECODERS[name]


def _compiled(decoder, dem):
    decode = decoder.compile_decoder_for_dem(dem=dem).decode_shots_bit_packed
    return lambda shots: timed(decode, bit_packed_detection_event_data=shots)


def batches(name, dem):
    return _compiled(_sinter_decoder(name), dem)


def _changed(settings, path, value):
    name, _, rest = path.partition(".")
    old = getattr(settings, name)
    return settings._replace(**{name: _changed(old, rest, value) if rest else type(old)(value)})


def rated(name, dem, changes=None):
    """Also returns each shot's probability of error, and counts CPU time. `changes` has settings by dotted name."""
    decoder = gds.Decoder.from_detector_error_model(dem, name)
    engine = decoder._core.engine
    for path, value in (changes or {}).items():
        engine.use_settings(_changed(engine.settings, path, value))
    decoder.decode(np.zeros(dem.num_detectors, bool))

    def run(shots):
        start = time.process_time()
        answers = decoder._answer(shots, bit_packed=True)
        return answers.predictions, answers.error_probabilities, time.process_time() - start

    return run


def windows(name, dem):
    return _compiled(gds.SinterDecoder(name, window=gds.Window(*_WINDOW)), dem)


def priors(name, dem):
    decoder, random = gds.Decoder.from_detector_error_model(dem, name), np.random.default_rng(SEED)
    rates = np.array([line.args_copy()[0] for line in dem.flattened() if line.type == "error"])

    def run(shots):
        own = rates * random.uniform(0.5, 1.5, (len(shots), len(rates)))
        return timed(decoder.decode_batch, shots, bit_packed_shots=True, bit_packed_predictions=True, priors=own)

    return run


def streams(name, dem):
    """For timing only: it returns no predictions."""
    decoder = gds.Decoder.from_detector_error_model(dem, name, window=gds.Window(*_WINDOW))

    def run(shots):
        shots, start = np.unpackbits(shots, axis=1, bitorder="little"), time.perf_counter()
        for shot in shots:
            stream = decoder.stream()
            while not stream.finished:
                stream.push(shot[stream.next_detectors])
        return None, time.perf_counter() - start

    return run


@functools.cache
def _server(python):
    # -E, or PYTHONPATH could put this checkout in the place of the release.
    process = subprocess.Popen([python, "-E", __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    weakref.finalize(process, process.stdin.close)
    if pickle.load(process.stdout) == gds.__file__:
        raise SystemExit(f"--baseline {python} imports the very code that is being measured.")
    return process


def in_baseline(python, mode, name, dem):
    """Like `mode(name, dem)`, in another interpreter, which holds only its latest decoder. The pipe is not timed."""
    process = _server(python)

    def ask(message):
        pickle.dump(message, process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)

    ask((mode.__name__, name, str(dem)))
    return ask


def _serve():
    run, answer = None, gds.__file__
    while True:
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        if not sys.stdin.buffer.peek(1):
            return
        message = pickle.load(sys.stdin.buffer)
        if isinstance(message, tuple):
            mode, name, text = message
            run, answer = globals()[mode](name, stim.DetectorErrorModel(text)), None
        else:
            answer = run(message)


if __name__ == "__main__":
    _serve()
