"""stim-gdsbp distance"""

import argparse

from stim_gdsbp.cli.files.models import add_file_flags, read_source
from stim_gdsbp.diagnosis.distance.search import find_distance


def run(parser: argparse.ArgumentParser, arguments: list[str]) -> None:
    add_file_flags(parser, "Stim circuits, or error models named *.dem")
    parser.add_argument("--dem", nargs="+", default=[], metavar="FILE", help="error models with any name")
    parser.add_argument("--observable", type=int, help="count only errors that flip this observable")
    parser.add_argument("--effort", type=float, default=1, help="multiplies the length of the search (default: 1)")
    parser.add_argument("--seed", type=int, default=0, help="fixes the search (default: %(default)s)")
    flags = parser.parse_args(arguments)
    sources = [(path, read_source(path)) for path in flags.files + flags.circuits]
    sources += [(path, read_source(path, is_model=True)) for path in flags.dem]
    if not sources:
        raise ValueError("Give at least one file: a circuit, or an error model.")
    for path, source in sources:
        try:
            found = find_distance(source, flags.seed, flags.effort, observable=flags.observable)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        print(f"{path}: {found}", flush=True)
        if found.was_interrupted:
            raise KeyboardInterrupt
