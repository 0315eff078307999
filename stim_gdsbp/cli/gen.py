"""stim-gdsbp gen"""

import argparse

from stim_gdsbp.cli.files.codes import add_code_flags, data_rate, read_code
from stim_gdsbp.cli.files.streams import writing
from stim_gdsbp.codes import gb126_design
from stim_gdsbp.codes.circuits import memory_circuit, single_shot_circuit
from stim_gdsbp.operations.text import exact_text


def run(parser: argparse.ArgumentParser, arguments: list[str]) -> None:
    add_code_flags(parser).add_argument(
        "--single_shot_design", type=int, choices=(1, 2, 3, 4), help="one round of a design for the [[126,28,8]] code"
    )
    parser.add_argument("--erasure", type=float, default=0.0, help="the rate of heralded erasure before each round")
    parser.add_argument("--out", metavar="FILE", help="the file to write (default: standard output)")
    flags = parser.parse_args(arguments)
    if flags.single_shot_design is None:
        circuit = memory_circuit(read_code(flags), flags.rounds, data_rate(flags), flags.q, erasure=flags.erasure)
    elif flags.erasure or any(flag is not None for flag in (flags.rounds, flags.distance, flags.hz)):
        raise ValueError("--single_shot_design takes only the rates: it fixes the code and has one round.")
    else:
        circuit = single_shot_circuit(gb126_design(flags.single_shot_design), data_rate(flags), flags.q)
    with writing(flags.out, [flags.stabilizers, flags.hx, flags.hz]) as out:
        out.write(f"{exact_text(circuit)}\n".encode())
