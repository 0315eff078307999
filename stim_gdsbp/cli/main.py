"""The stim-gdsbp command."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from stim_gdsbp import __version__

_COMMANDS = {
    "predict": "predict observable flips from detection events",
    "count_mistakes": "count the shots whose prediction is wrong",
    "fit": "learn an error model from detection events",
    "inspect": "show the GDS matrix that a circuit or error model becomes",
    "gen": "write a Stim circuit with phenomenological noise",
    "lifetime": "measure how long a memory lasts",
    "threshold": "fit a threshold to sinter's statistics",
    "estimate": "estimate error rates too low to sample",
    "distance": "bound the distance of a circuit, and name the errors that reach it",
    "budget": "find how much each kind of noise and each gate adds to the error rate",
    "compile": "compile every decoder ahead of time, as for a container image",
    "collect": "run `sinter collect` on a Dask cluster",
}


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser = argparse.ArgumentParser(
        prog="stim-gdsbp",
        description="Generalized data-syndrome decoding for Stim and sinter.",
        epilog="commands:\n" + "\n".join(f"  {name:16}{summary}" for name, summary in _COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=__version__)
    parser.add_argument("command", choices=_COMMANDS, metavar="command", help="see `stim-gdsbp COMMAND --help`")
    name = parser.parse_args(arguments[:1]).command
    # Abbreviated flags would stop working whenever a later release added a flag.
    own = argparse.ArgumentParser(prog=f"stim-gdsbp {name}", description=_COMMANDS[name], allow_abbrev=False)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"{own.prog}: warning: {message}", file=sys.stderr)
            importlib.import_module(f"stim_gdsbp.cli.{name}").run(own, arguments[1:])
        sys.stdout.flush()
    except KeyboardInterrupt:
        print(f"{own.prog}: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        return 141
    except (ValueError, OSError, ImportError, MemoryError) as error:
        is_about_a_file = isinstance(error, OSError) and error.filename
        message = f"{error.filename}: {error.strerror}" if is_about_a_file else str(error) or "out of memory"  # type: ignore[union-attr]
        print(f"{own.prog}: {' '.join(message.split())}", file=sys.stderr)
        return 1
    return 0
