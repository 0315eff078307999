"""Decoders by name, as functions from packed shots to predictions and seconds, here or in the baseline's Python."""

import ast
import contextlib
import functools
import pickle
import subprocess
import sys
import unittest.mock
import weakref

import numpy as np
import scipy.sparse
import sinter
import stim
import workloads
from harness import SEED, timed
from lossy import Averaged

import stim_gdsbp as gds

DEFAULT, FAST, BEST = PRESETS = "gds-ensemble", "gds-ensemble-fast", "gds-ensemble-best"
AMBP, WINDOWS, GAPS, ONE_BY_ONE = "gds-ambp", "gds-ensemble-window", "gds-ensemble with gaps", "gds.CheckMatrixDecoder"
MATCHING, CORRELATED, CHROMOBIUS, TESSERACT = "pymatching", "pymatching-correlated", "chromobius", "tesseract"
OSD, LSD, RELAY = "BP-OSD", "BP-LSD", "Relay-BP"
MODES = "gaps", "windows", "priors"  # after the name of one of our decoders, and a comma
ONE_BASIS = ", one basis"  # after a peer's name

_MIN_SUM = {"bp_method": "minimum_sum", "ms_scaling_factor": 0.625, "max_iter": 30, "schedule": "serial"}
# The defaults of the sinter decoder in its authors' package.
_RELAY = {"gamma0": 0.1, "pre_iter": 60, "num_sets": 60, "set_max_iter": 60, "stop_nconv": 5}
_RELAY_MEMORY = -0.24, 0.66


def is_ours(name):
    return name.startswith("gds")


def _sinter_decoder(name):
    if name == CHROMOBIUS:
        import chromobius

        return chromobius.sinter_decoders()[name]
    if name == TESSERACT:
        import tesseract_decoder

        return tesseract_decoder.make_tesseract_sinter_decoders_dict()["tesseract-short-beam"]
    return gds.sinter_decoders()[name] if is_ours(name) else sinter.BUILT_IN_DECODERS[name]


def _matrix_decoder(name, checks, priors):
    import ldpc
    import relay_bp

    if name == RELAY:
        return relay_bp.RelayDecoderF32(checks, error_priors=priors, gamma_dist_interval=_RELAY_MEMORY, **_RELAY)
    if name == OSD:
        return ldpc.BpOsdDecoder(checks, error_channel=list(priors), osd_method="osd_cs", osd_order=7, **_MIN_SUM)
    if name == LSD:
        return ldpc.BpLsdDecoder(checks, error_channel=list(priors), lsd_order=0, **_MIN_SUM)
    return gds.CheckMatrixDecoder(checks, error_channel=priors)


def _one_by_one(name, dem):
    """For decoders that take a check matrix, and find the error of one syndrome. Only their calls are timed."""
    from stimbposd.dem_to_matrices import detector_error_model_to_check_matrices

    model = detector_error_model_to_check_matrices(dem, allow_undecomposed_hyperedges=True)
    decode, width = _matrix_decoder(name, model.check_matrix.tocsr(), model.priors).decode, dem.num_detectors

    def run(shots):
        syndromes = np.unpackbits(shots, axis=1, count=width, bitorder="little")
        errors, seconds = timed(list, map(decode, syndromes))
        flips = (model.observables_matrix @ np.array(errors, np.uint8).T).T % 2
        return np.packbits(flips, axis=1, bitorder="little"), seconds

    return run


def _in_one_basis(name, dem):
    """Keeps the detectors of the final readout's basis, which a fourth coordinate of 0 to 2 or 3 to 5 marks."""
    bases = np.array([place[3] // 3 for place in dem.get_detector_coordinates().values()])
    is_kept, lines = bases == bases[-1], []
    for line in dem.flattened():
        if line.type == "error":
            targets = [own for own in line.targets_copy() if not own.is_relative_detector_id() or is_kept[own.val]]
            lines += [f"error({line.args_copy()[0]}) {' '.join(map(str, targets))}"] * bool(targets)
    run = _one_by_one(name, stim.DetectorErrorModel("\n".join([*lines, f"detector D{len(bases) - 1}"])))
    return lambda shots: run(shots & np.packbits(is_kept, bitorder="little"))


def batches(name, dem):
    """A function from packed shots to packed predictions and CPU seconds."""
    if name.endswith(ONE_BASIS):
        return _in_one_basis(name.removesuffix(ONE_BASIS), dem)
    if name in (OSD, LSD, RELAY, ONE_BY_ONE):
        return _one_by_one(name, dem)
    if name == GAPS:
        detailed = gds.Decoder.from_detector_error_model(dem, DEFAULT).decode_detailed

        def decode(shots):
            return np.packbits(detailed(shots, bit_packed_shots=True, gaps=True).predictions, 1, bitorder="little")

        return functools.partial(timed, decode)
    compiled = _sinter_decoder(name).compile_decoder_for_dem(dem=dem).decode_shots_bit_packed
    return lambda shots: timed(compiled, bit_packed_detection_event_data=shots)


def _changed(settings, path, value):
    name, _, rest = path.partition(".")
    old = getattr(settings, name)
    return settings._replace(**{name: _changed(old, rest, value) if rest else type(old)(value)})


def _settings_changed(changes):
    """While it is open, every engine that is built has the changes."""
    if not changes:
        return contextlib.nullcontext()
    from stim_gdsbp.decoding.whole import decoder as whole

    def settings_for(*arguments, original=whole.settings_for):
        return functools.reduce(lambda old, change: _changed(old, *change), changes.items(), original(*arguments))

    return unittest.mock.patch.object(whole, "settings_for", settings_for)


def _with_five_changes(decoder, dem):
    """Five errors of each shot get a probability of 10 to 50%, and happen that often."""
    random, checks = np.random.default_rng(SEED), workloads.detectors_by_error(dem, with_observables=True)

    def run(shots):
        count, shape = len(shots), (len(shots), dem.num_errors)
        columns = np.array([random.choice(dem.num_errors, 5, replace=False) for _ in range(count)]).ravel()
        rates = random.uniform(0.1, 0.5, 5 * count)
        changes, happened = (
            scipy.sparse.csr_array((values, columns, 5 * np.arange(count + 1)), shape)
            for values in (rates, 1 * (random.random(5 * count) < rates))
        )
        more = np.hsplit((happened @ checks).toarray() % 2, [dem.num_detectors])
        events, flips = (np.packbits(bits, axis=1, bitorder="little") for bits in more)
        packed, own = decoder._checked(shots ^ events, True, None, changes)
        answers, seconds = timed(decoder._decode, packed, own, 1, gds.decoding.decoder.Request())
        return answers.predictions ^ flips, answers.error_probabilities, seconds

    return run


def rated(name, dem, changes=None):
    """Also returns each shot's probability of error. `changes` has settings by dotted name.

    The name may end in one of the MODES.
    """
    name, _, mode = name.partition(", ")
    with _settings_changed(changes):
        decoder = gds.Decoder.from_detector_error_model(dem, name, window=gds.Window() if mode == "windows" else None)

    def run(shots):
        answers, seconds = timed(decoder._answer, shots, bit_packed=True, gaps=mode == "gaps")
        return answers.predictions, answers.error_probabilities, seconds

    chosen = _with_five_changes(decoder, dem) if mode == "priors" else run
    chosen(np.zeros((1, (dem.num_detectors + 7) // 8), np.uint8))  # compiles
    return chosen


def averaged(_name, circuit):
    """The baseline for atom loss: a function from a pair of measurements and flags to predictions and seconds."""
    decoder = Averaged(circuit)
    decoder.decode_batch(*np.ones((2, 1, circuit.num_measurements), bool))  # compiles
    return lambda given: timed(decoder.decode_batch, *given)


def constant_changed(module, change):
    """While it is open, a module's constant is as a text such as "LIFE=10" says. An empty one changes nothing."""
    name, _, value = change.partition("=")
    return unittest.mock.patch.object(module, name, ast.literal_eval(value)) if change else contextlib.nullcontext()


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

    ask([mode.__name__, name, type(dem).__name__, str(dem)])
    return ask


def _serve():
    run, answer = None, gds.__file__
    while True:
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        if not sys.stdin.buffer.peek(1):
            return
        message = pickle.load(sys.stdin.buffer)
        if isinstance(message, list):
            mode, name, kind, text = message
            run, answer = globals()[mode](name, getattr(stim, kind)(text)), None
        else:
            answer = run(message)


if __name__ == "__main__":
    _serve()
