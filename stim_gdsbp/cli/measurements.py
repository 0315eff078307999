"""The part of `predict` that decodes measurements, with their flags of loss."""

import argparse
import contextlib
import itertools
import os
from collections.abc import Generator, Iterator

import numpy as np

from stim_gdsbp._progress import progress_bar
from stim_gdsbp.cli.decoding import Decoded, chosen_decoder
from stim_gdsbp.cli.files.models import read_circuit
from stim_gdsbp.cli.files.shots import Record, read_shots
from stim_gdsbp.cli.files.streams import is_standard, reading
from stim_gdsbp.measurements.decoder import MeasurementDecoder

_CHUNK = 512
_FILES = "measurements", "lost", "sweep_bits"


def add_measurement_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("measurements", "These files have the format --in_format, and need --circuit.")
    group.add_argument("--measurements", metavar="FILE", help="in place of --in; the decoder is then gds-ensemble")
    group.add_argument("--lost", metavar="FILE", help="a bit for each measurement, which flags a lost or leaked qubit")
    group.add_argument("--sweep_bits", metavar="FILE", help="the circuit's sweep bits")
    group.add_argument("--reset_does_not_reload", action="store_true", help="a lost qubit stays lost")
    group.add_argument("--flag_probability", type=float, metavar="P", help="the chance that a loss is flagged")


def measurement_files(flags: argparse.Namespace) -> dict[str, str]:
    """By the decoder's name for each. There are none if the shots are detection events."""
    files = {name: getattr(flags, name) for name in _FILES if getattr(flags, name) is not None}
    if "measurements" not in files:
        if files or flags.reset_does_not_reload or flags.flag_probability is not None:
            raise ValueError("Flags of loss and sweep bits go with measurements. Give --measurements in place of --in.")
    elif flags.dem or flags.source or flags.in_includes_appended_observables:
        raise ValueError("--measurements needs --circuit, and goes with neither --in nor appended observables.")
    elif sum(map(is_standard, [flags.circuit, *files.values()])) > 1:
        raise ValueError("Only one file can come from standard input.")
    for path in itertools.filterfalse(is_standard, files.values()):
        os.stat(path)  # a missing file is reported before the wait for a compile
    return files


def _chunks(path: str, form: str, width: int) -> Generator[np.ndarray, None, None]:
    with reading(path) as stream:
        yield from read_shots(stream, form, Record(width, 0, letter="M"), _CHUNK)


def decode_measurements(flags: argparse.Namespace, gaps: bool) -> Generator[Decoded, None, None]:
    _, algorithm, window = chosen_decoder(flags, "gds-ensemble")
    circuit, files, done = read_circuit(flags.circuit), measurement_files(flags), 0
    decoder = MeasurementDecoder(
        circuit,
        algorithm,
        window=window,
        reset_reloads=not flags.reset_does_not_reload,
        flag_probability=1.0 if flags.flag_probability is None else flags.flag_probability,
    )
    with contextlib.ExitStack() as stack, progress_bar() as show:
        readers: list[Iterator[np.ndarray]] = []
        for name, path in files.items():
            width = circuit.num_sweep_bits if name == "sweep_bits" else circuit.num_measurements
            readers.append(stack.enter_context(contextlib.closing(_chunks(path, flags.in_format, width))))
        for chunks in itertools.zip_longest(*readers, fillvalue=np.zeros(0)):
            if len(set(counts := [done + len(chunk) for chunk in chunks])) > 1:
                shortest = list(files.values())[np.argmin(counts)]
                raise ValueError(f"{shortest} ends after {min(counts)} shots, before the other files do.")
            given, done = dict(zip(files, chunks)), counts[0]
            result = decoder.decode_detailed(**given, threads=flags.threads, gaps=True) if gaps else None
            predictions = result.predictions if result else decoder.decode_batch(**given, threads=flags.threads)
            show(None, f"{done:,} shots")
            yield Decoded(predictions, gaps=result.gaps if result else None)
