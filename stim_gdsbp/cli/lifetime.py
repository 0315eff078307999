"""stim-gdsbp lifetime"""

import argparse

from stim_gdsbp._progress import progress_bar
from stim_gdsbp.cli.effort import add_effort_flag, with_effort
from stim_gdsbp.cli.files.codes import add_code_flags, data_rate, read_code
from stim_gdsbp.decoding.algorithms import PRESETS
from stim_gdsbp.experiments.lifetime import DEFAULT_MAX_CYCLES, Lifetime, lifetime


def run(parser: argparse.ArgumentParser, arguments: list[str]) -> None:
    add_code_flags(parser)
    parser.add_argument("--decoder", default="gds-ambp", choices=PRESETS, help="the decoder (default: %(default)s)")
    add_effort_flag(parser)
    parser.add_argument("--trials", type=int, default=100, help="the number of memories (default: %(default)s)")
    parser.add_argument(
        "--max_cycles",
        type=int,
        default=DEFAULT_MAX_CYCLES,
        help="cut off a trial after this many corrections (default: %(default)s)",
    )
    parser.add_argument("--seed", type=int, help="fixes the noise (default: different in each run)")
    flags = parser.parse_args(arguments)
    with progress_bar() as show:

        def report(so_far: Lifetime) -> None:
            show(so_far.failures / flags.trials, f"{so_far.failures} failures in {so_far.rounds.sum():,} rounds")

        result = lifetime(
            read_code(flags),
            flags.rounds,
            data_rate(flags),
            flags.q,
            trials=flags.trials,
            algorithm=with_effort(flags.decoder, flags.effort),
            seed=flags.seed,
            max_cycles=flags.max_cycles,
            progress=report,
        )
    low, high = result.interval
    if result.failures:
        print(f"mean lifetime: {result.mean:.6g} rounds (95% interval: {low:.6g} to {high:.6g})")
    else:
        print(f"mean lifetime: above {low:.6g} rounds (no trial failed)")
    print(f"failures: {result.failures}\ncensored: {result.censored.sum()}\nrounds: {result.rounds.sum()}")
    if result.interrupted:
        raise KeyboardInterrupt
