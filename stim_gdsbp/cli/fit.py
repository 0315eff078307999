"""stim-gdsbp fit"""

import argparse
import contextlib
import csv
import functools
import io
import math
import os
import pathlib
import sys
import tempfile
from collections.abc import Generator, Iterator
from typing import IO

import numpy as np
import stim

from stim_gdsbp._progress import progress_bar
from stim_gdsbp._writing import open_to_write
from stim_gdsbp.cli.files.models import add_model_flags, read_circuit, read_model
from stim_gdsbp.cli.files.shots import FORMATS, Record, read_shots
from stim_gdsbp.cli.files.streams import figure_format, is_standard, name_of, reading, writing
from stim_gdsbp.decoding.inputs.shots import unpack
from stim_gdsbp.fitting.events import CONVERT, batch_size
from stim_gdsbp.fitting.fit import fit_batches
from stim_gdsbp.fitting.mechanisms import check_source, mechanisms_of
from stim_gdsbp.fitting.operations import FittedOperation
from stim_gdsbp.operations.steps import Site
from stim_gdsbp.operations.text import exact_text


def run(parser: argparse.ArgumentParser, arguments: list[str]) -> None:
    _add_flags(parser)
    flags = parser.parse_args(arguments)
    _check_flags(flags)
    source = read_circuit(flags.circuit) if flags.circuit else read_model(flags)
    inputs = [flags.source, flags.obs_in, flags.dem, flags.circuit]
    # All outputs are opened first, so that a bad path costs no wait, and a failure leaves none of them changed.
    with (
        writing(flags.out, inputs) as out,
        writing(flags.operations_out, inputs) as operations_out,
        writing(flags.circuit_out, inputs) as circuit_out,
        writing(flags.plot, inputs) as plot_out,
        tempfile.TemporaryDirectory() as folder,
        open_to_write(pathlib.Path(folder, "shots"), "w+") as spool,  # the fit reads them twice, which a pipe forbids
        progress_bar() as show,
    ):
        if flags.plot:
            from stim_gdsbp.cli import fit_plot  # matplotlib is slow to import

            places = fit_plot.places_of(source)
        with _naming_the_source(flags):
            check_source(source)
        width, done = source.num_detectors, 0
        for batch in _labelled_shots(source, flags):
            spool.write(np.packbits(batch, axis=1, bitorder="little").tobytes())
            width, done = batch.shape[1], done + len(batch)
            show(None, f"reading: {done:,} shots")
        show(None, "reading the source")
        with _naming_the_source(flags):
            mechanisms = mechanisms_of(source)
        batches = functools.partial(_replay, spool, width)
        fit = fit_batches(mechanisms, batches, lambda stage, fraction: show(fraction, stage), flags.trust_shots)
        if flags.plot:
            fit_plot.draw(fit.operations, places).savefig(plot_out, format=figure_format(flags.plot))
            plot_out.flush()
        if flags.operations_out is not None:
            operations_out.write(_table(fit.operations).encode())
            operations_out.flush()
        if flags.circuit_out is not None:
            circuit_out.write(f"{exact_text(fit.circuit)}\n".encode())
            circuit_out.flush()
        out.write(f"{fit.dem}\n".encode())
        out.flush()
    print(fit, file=sys.stderr)


@contextlib.contextmanager
def _naming_the_source(flags: argparse.Namespace) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name_of(flags.dem or flags.circuit)}: {error}") from None


def _add_flags(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    parser.add_argument("--in", dest="source", metavar="FILE", help="detection events (default: standard input)")
    parser.add_argument("--in_format", default="b8", choices=FORMATS, help="the format of --in (default: %(default)s)")
    parser.add_argument(
        "--in_includes_appended_observables", action="store_true", help="each shot ends with its observable flips"
    )
    parser.add_argument("--obs_in", metavar="FILE", help="the true observable flips, if you have them")
    parser.add_argument(
        "--obs_in_format", default="01", choices=FORMATS, help="the format of --obs_in (default: %(default)s)"
    )
    parser.add_argument("--trust_shots", action="store_true", help="also fit detectors that fire half of the time")
    parser.add_argument("--out", metavar="FILE", help="where to write the fitted model (default: standard output)")
    parser.add_argument("--operations_out", metavar="FILE", help="also write a CSV of the operations' rates")
    parser.add_argument("--circuit_out", metavar="FILE", help="also write the circuit with the fitted noise")
    parser.add_argument("--plot", metavar="FILE", help="also draw those rates on the qubits, as .png, .svg or .pdf")


def _check_flags(flags: argparse.Namespace) -> None:
    if flags.dem and (flags.plot or flags.operations_out is not None or flags.circuit_out is not None):
        raise ValueError(
            "An error model has no operations. For --operations_out, --circuit_out or --plot, give --circuit."
        )
    if flags.plot is not None:
        figure_format(flags.plot)
    if is_standard(flags.source) + is_standard(flags.dem or flags.circuit) + (flags.obs_in == "-") > 1:
        raise ValueError("Only one input can come from standard input. Give files for the others.")
    outputs = [flags.out, *(path for path in (flags.operations_out, flags.circuit_out, flags.plot) if path is not None)]
    if len({"-" if is_standard(path) else os.path.realpath(path) for path in outputs}) < len(outputs):
        raise ValueError("Two outputs would go to one place. Give each output a file of its own.")
    for path in flags.source, flags.obs_in:
        if not is_standard(path):
            os.stat(path)  # a missing file is reported before the wait for a large source


def _read(path: str | None, form: str, record: Record, size: int) -> Generator[np.ndarray, None, None]:
    with reading(path) as stream:
        yield from read_shots(stream, form, record, size)


def _shots(source: stim.Circuit | stim.DetectorErrorModel, flags: argparse.Namespace) -> Iterator[np.ndarray]:
    appended = source.num_observables * flags.in_includes_appended_observables
    record = Record(source.num_detectors, appended, source.num_observables - appended)
    try:
        yield from _read(flags.source, flags.in_format, record, batch_size(record.detectors))
    except ValueError as error:
        raise ValueError(f"{error} If it holds raw measurements, it needs detection events. {CONVERT}") from None


def _labelled_shots(source: stim.Circuit | stim.DetectorErrorModel, flags: argparse.Namespace) -> Iterator[np.ndarray]:
    """As in count_mistakes, --obs_in comes before appended observables."""
    if flags.obs_in is None:
        yield from _shots(source, flags)
        return
    width, record = source.num_detectors, Record(0, source.num_observables)
    mismatch = ValueError(f"{name_of(flags.obs_in)} and {name_of(flags.source)} have different numbers of shots.")
    with contextlib.closing(_read(flags.obs_in, flags.obs_in_format, record, batch_size(width))) as observables:
        for batch in _shots(source, flags):
            if len(flips := next(observables, batch[:0])) != len(batch):
                raise mismatch
            yield np.hstack([batch[:, :width], flips])
        if next(observables, None) is not None:
            raise mismatch


def _replay(spool: IO[bytes], width: int) -> Iterator[np.ndarray]:
    spool.seek(0)
    size = (width + 7) // 8
    while data := spool.read(size * batch_size(width)):
        yield unpack(np.frombuffer(data, np.uint8).reshape(-1, size), width)


def _table(operations: tuple[FittedOperation, ...]) -> str:
    """No cell holds users' text: gates have Stim's names."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["gate", "qubits", "rate", "low", "high", "confused_with"])
    for own in operations:
        numbers = ("" if math.isnan(value) else f"{value:.6g}" for value in (own.rate, own.low, own.high))
        others = "; ".join(Site(*other).name for other in own.confused_with)
        writer.writerow([own.gate, " ".join(map(str, own.qubits)), *numbers, others])
    return text.getvalue()
