"""stim-gdsbp count_mistakes"""

import argparse
import contextlib
import sys
from collections.abc import Generator

import numpy as np

from stim_gdsbp.cli.decoding import add_decoding_flags, build_decoder, chunk_size, decode_file
from stim_gdsbp.cli.files.shots import FORMATS, Record, read_shots
from stim_gdsbp.cli.files.streams import is_standard, name_of, reading, writing
from stim_gdsbp.decoding.decoder import Decoder


def _read_observables(decoder: Decoder, flags: argparse.Namespace) -> Generator[np.ndarray, None, None]:
    if flags.obs_in is not None:
        with reading(flags.obs_in) as stream:
            yield from read_shots(stream, flags.obs_in_format, Record(0, decoder.num_observables), chunk_size(decoder))


def run(parser: argparse.ArgumentParser, arguments: list[str]) -> None:
    add_decoding_flags(parser, default_format="01")
    parser.add_argument("--obs_in", metavar="FILE", help="the true observable flips, unless they are appended")
    parser.add_argument(
        "--obs_in_format", default="01", choices=FORMATS, help="the format of --obs_in (default: %(default)s)"
    )
    parser.add_argument("--time", action="store_true", help="report the decoding time on standard error")
    flags = parser.parse_args(arguments)
    if flags.obs_in is None and not flags.in_includes_appended_observables:
        raise ValueError("Give the true observables, with --obs_in or --in_includes_appended_observables.")
    if flags.obs_in == "-" and is_standard(flags.source):
        raise ValueError("The shots and the observables cannot both come from standard input. Give --in.")

    def mismatch(count: int, relation: str) -> ValueError:
        advice = " In the hits format a blank line is a shot." * ("hits" in (flags.in_format, flags.obs_in_format))
        return ValueError(
            f"{name_of(flags.obs_in)}: after shot {count}: "
            f"it has {relation} shots than {name_of(flags.source)}.{advice}"
        )

    mistakes, shots, seconds = 0, 0, 0.0
    with writing(flags.out, [flags.source, flags.obs_in, flags.dem, flags.circuit]) as out:
        decoder = build_decoder(flags)
        with (
            contextlib.closing(_read_observables(decoder, flags)) as observables,
            contextlib.closing(decode_file(decoder, flags)) as chunks,
        ):
            for predictions, actual, spent, _ in chunks:
                if flags.obs_in is not None:
                    actual = next(observables, predictions[:0])
                if len(actual) != len(predictions):
                    raise mismatch(
                        shots + min(len(actual), len(predictions)),
                        "fewer" if len(actual) < len(predictions) else "more",
                    )
                mistakes += int((predictions != actual).any(axis=1).sum())
                shots, seconds = shots + len(actual), seconds + spent
            if next(observables, None) is not None:
                raise mismatch(shots, "more")
        out.write(f"{mistakes} / {shots}\n".encode())
    if flags.time:
        print(f"Total decoding time: {seconds * 1e6:.0f}us", file=sys.stderr)
        print(f"Decoding time per shot: {seconds * 1e6 / max(shots, 1):.4g}us", file=sys.stderr)
