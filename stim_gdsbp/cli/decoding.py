"""What `predict` and `count_mistakes` share: their flags, and decoding a file chunk by chunk."""

import argparse
import os
import time
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from stim_gdsbp import _validate
from stim_gdsbp._progress import progress_bar
from stim_gdsbp.cli.effort import add_effort_flag, with_effort
from stim_gdsbp.cli.files.models import add_model_flags, read_model
from stim_gdsbp.cli.files.shots import FORMATS, Record, read_shots
from stim_gdsbp.cli.files.streams import is_standard, reading
from stim_gdsbp.decoding.algorithms import Algorithm, Window
from stim_gdsbp.decoding.decoder import Decoder
from stim_gdsbp.decoding.inputs.shots import unpack
from stim_gdsbp.decoding.result import gaps_of
from stim_gdsbp.plugin.decoder import SinterDecoder
from stim_gdsbp.plugin.names import sinter_decoders

_BITS_PER_CHUNK = 1 << 22


class _NotGiven(str):
    """Marks the default of --decoder, since measurements have another."""


class Decoded(NamedTuple):
    predictions: np.ndarray
    appended: Any = None  # the observables that came with the shots
    seconds: float = 0.0
    gaps: Any = None


def _size(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number of rounds or auto, not {text!r}") from None


def add_decoding_flags(parser: argparse.ArgumentParser, default_format: str) -> None:
    add_model_flags(parser)
    parser.add_argument(
        "--decoder", choices=sinter_decoders(), default=_NotGiven("gds-ambp"), help="the decoder (default: %(default)s)"
    )
    add_effort_flag(parser)
    parser.add_argument("--in", dest="source", metavar="FILE", help="detection events (default: standard input)")
    parser.add_argument(
        "--in_format", default=default_format, choices=FORMATS, help="the format of --in (default: %(default)s)"
    )
    parser.add_argument(
        "--in_includes_appended_observables", action="store_true", help="each shot ends with its observable flips"
    )
    parser.add_argument("--out", metavar="FILE", help="the file to write (default: standard output)")
    parser.add_argument("--enable_correlations", action="store_true", help="ignored; correlations are always used")
    parser.add_argument("--threads", type=int, default=1, help="the number of cores to use (default: %(default)s)")
    windows = parser.add_argument_group("sliding windows")
    windows.add_argument(
        "--window_size",
        type=_size,
        metavar="ROUNDS",
        help="decode this many rounds at a time, or auto to have it chosen",
    )
    windows.add_argument(
        "--window_stride", type=int, metavar="ROUNDS", help="how far a window moves (default: half its size)"
    )
    windows.add_argument("--time_coordinate", type=int, metavar="INDEX", help="which detector coordinate is time")
    windows.add_argument(
        "--detectors_per_round", type=int, metavar="N", help="the size of a round, if there are no coordinates"
    )


def chosen_decoder(
    flags: argparse.Namespace, default: str = "gds-ambp"
) -> tuple[SinterDecoder, Algorithm, Window | None]:
    _validate.integer("--threads", flags.threads, 1, 4096)
    preset = sinter_decoders()[default if isinstance(flags.decoder, _NotGiven) else flags.decoder]
    algorithm = with_effort(preset.algorithm, flags.effort)
    size, stride, window = flags.window_size, flags.window_stride, None
    clock = {"time_coordinate": flags.time_coordinate, "detectors_per_round": flags.detectors_per_round}
    if size is not None or preset.window is not None:
        window = Window(None if size == "auto" else size, stride, **clock)
    elif any(value is not None for value in (stride, *clock.values())):
        raise ValueError("The window flags need --window_size, which may be auto.")
    return preset, algorithm, window


def build_decoder(flags: argparse.Namespace) -> Decoder:
    preset, algorithm, window = chosen_decoder(flags)
    if is_standard(flags.source) and is_standard(flags.dem or flags.circuit):
        raise ValueError("The model and the shots cannot both come from standard input. Give --in.")
    if not is_standard(flags.source):
        os.stat(flags.source)  # a missing file is reported before the wait for a compile
    dem = read_model(flags, to_unroll=window is None)
    if window == preset.window and flags.window_size is None:
        window = preset._window_for(dem)
    try:
        return Decoder.from_detector_error_model(dem, algorithm, window=window)
    except ValueError as error:
        raise ValueError(f"{flags.dem or flags.circuit}: {error}") from None


def chunk_size(decoder: Decoder) -> int:
    return 64 * int(np.clip(_BITS_PER_CHUNK // 64 // (decoder.num_detectors + decoder.num_observables + 1), 1, 32))


def decode_file(
    decoder: Decoder, flags: argparse.Namespace, gaps: bool = False, is_eager: bool = False
) -> Generator[Decoded, None, None]:
    appended = decoder.num_observables * flags.in_includes_appended_observables
    record, done = Record(decoder.num_detectors, appended, decoder.num_observables - appended), 0
    with reading(flags.source) as stream, progress_bar() as show:
        size = os.fstat(stream.fileno()).st_size if stream.seekable() and not is_standard(flags.source) else 0
        show(0 if size else None, "0 shots")
        for shots in read_shots(
            stream, flags.in_format, record, chunk_size(decoder), is_eager and not stream.seekable()
        ):
            start = time.perf_counter()
            answers = decoder._answer(shots[:, : record.detectors], False, flags.threads, gaps)
            seconds, done = time.perf_counter() - start, done + len(shots)
            show(min(stream.tell() / size, 1) if size else None, f"{done:,} shots")
            predictions = unpack(answers.predictions, decoder.num_observables)
            yield Decoded(predictions, shots[:, record.detectors :], seconds, gaps_of(answers.flip_probabilities))
