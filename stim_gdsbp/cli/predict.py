"""stim-gdsbp predict"""

import argparse
import contextlib
import os
from collections.abc import Generator

from stim_gdsbp.cli.decoding import Decoded, add_decoding_flags, build_decoder, chosen_decoder, decode_file
from stim_gdsbp.cli.files.shots import FORMATS, write_predictions
from stim_gdsbp.cli.files.streams import is_standard, writing
from stim_gdsbp.cli.measurements import add_measurement_flags, decode_measurements, measurement_files
from stim_gdsbp.decoding.algorithms import Ensemble


def run(parser: argparse.ArgumentParser, arguments: list[str]) -> None:
    add_decoding_flags(parser, default_format="b8")
    parser.add_argument(
        "--out_format", default="01", choices=FORMATS, help="the format of --out (default: %(default)s)"
    )
    parser.add_argument(
        "--gaps_out",
        metavar="FILE",
        help="also write a line per shot, with each observable's gap in nats, parted by commas",
    )
    add_measurement_flags(parser)
    flags = parser.parse_args(arguments)
    files = measurement_files(flags)
    wants_gaps, inputs = flags.gaps_out is not None, [flags.source, flags.dem, flags.circuit, *files.values()]
    if wants_gaps:
        _check_gap_flags(flags)
    with (
        writing(flags.out, inputs) as out,
        writing(flags.gaps_out, inputs) as gaps_out,
        contextlib.closing(_decoded(flags, wants_gaps)) as chunks,
    ):
        for chunk in chunks:
            write_predictions(out, flags.out_format, chunk.predictions)
            if wants_gaps:
                gaps_out.write("".join(",".join(f"{gap:.3f}" for gap in row) + "\n" for row in chunk.gaps).encode())
                gaps_out.flush()


def _decoded(flags: argparse.Namespace, gaps: bool) -> Generator[Decoded, None, None]:
    if flags.measurements is not None:
        return decode_measurements(flags, gaps)
    return decode_file(build_decoder(flags), flags, gaps, flags.out_format != "ptb64")


def _check_gap_flags(flags: argparse.Namespace) -> None:
    if not isinstance(chosen_decoder(flags, "gds-ensemble" if flags.measurements else "gds-ambp")[1], Ensemble):
        raise ValueError("--gaps_out needs the ensemble. Give --decoder gds-ensemble.")
    if len({"-" if is_standard(path) else os.path.realpath(path) for path in (flags.out, flags.gaps_out)}) == 1:
        raise ValueError("The predictions and the gaps cannot go to one place. Give --out and --gaps_out two files.")
