"""stim-gdsbp budget"""

import argparse
import csv
import io
import math
import os
import warnings

from stim_gdsbp.cli.files.estimates import as_text
from stim_gdsbp.cli.files.models import add_file_flags, read_circuit
from stim_gdsbp.cli.files.streams import figure_format, writing
from stim_gdsbp.cli.workers import add_worker_flags, custom_decoders, processes_of
from stim_gdsbp.diagnosis.budget.budget import INTERRUPTED, MAX_ERRORS, MAX_SHOTS, error_budget
from stim_gdsbp.diagnosis.budget.result import ErrorBudget
from stim_gdsbp.experiments.rare_events.inputs import find_decoder


def run(parser: argparse.ArgumentParser, arguments: list[str]) -> None:
    add_file_flags(parser, "Stim circuits")
    add = parser.add_argument
    add("--decoder", default="gds-ensemble", help="any name that sinter knows (default: %(default)s)")
    add_worker_flags(parser)
    add("--max_errors", type=int, default=MAX_ERRORS, help="stop after so many errors (default: %(default)s)")
    add("--max_shots", type=int, default=MAX_SHOTS, help="the most decodes for each circuit (default: %(default)s)")
    add("--seed", type=int, default=0, help="fixes the random samples (default: %(default)s)")
    add("--out", metavar="CSV", help="also write the rate, every kind and every operation")
    add("--plot", metavar="FILE", help="draw one circuit's budget, as .png, .svg or .pdf")
    flags = parser.parse_args(arguments)
    if not (paths := flags.files + flags.circuits):
        raise ValueError("Give at least one circuit.")
    if flags.plot is not None and len(paths) > 1:
        raise ValueError("--plot draws one budget. Give one circuit, or leave it out.")
    if flags.out == "-" or (flags.out and flags.plot and os.path.realpath(flags.out) == os.path.realpath(flags.plot)):
        raise ValueError("Give --out a file of its own.")
    form = None if flags.plot is None else figure_format(flags.plot)
    decoder = find_decoder(flags.decoder, custom_decoders(flags.custom_decoders_module_function))
    processes, circuits = processes_of(flags.processes), [read_circuit(path) for path in paths]
    budgets: list[tuple[str, ErrorBudget]] = []
    stop: BaseException | None = None
    # The outputs are opened first, so that a bad path costs no wait.
    with writing(flags.out, paths) as out, writing(flags.plot, paths) as plot_out:
        try:
            for path, circuit in zip(paths, circuits):
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", f"Too few shots|{INTERRUPTED}")  # the summary says so
                    found = error_budget(
                        circuit, decoder, flags.max_errors, flags.max_shots, flags.seed, processes=processes
                    )
                budgets.append((path, found))
                print(f"{path}: {found}", flush=True)
                if INTERRUPTED in found.note:
                    raise KeyboardInterrupt
        except (ValueError, KeyboardInterrupt) as error:
            stop = ValueError(f"{path}: {error}") if isinstance(error, ValueError) else error
            if not budgets:  # otherwise they are saved first
                raise stop from None
        if flags.out is not None:
            out.write(_table(budgets).encode(errors="surrogateescape"))
        if flags.plot is not None:
            budgets[0][1].plot().savefig(plot_out, format=form)
    if stop:
        raise stop


def _table(budgets: list[tuple[str, ErrorBudget]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["circuit", "row", "name", "value", "low", "high", "note"])
    for path, budget in budgets:
        rows = [("rate", "", budget.rate, budget.low, budget.high)]
        for label, own in ("kind", budget.kinds), ("operation", budget.operations):
            rows += [(label, as_text(row.name), row.sensitivity, row.low, row.high) for row in own]
        for label, name, *values in rows:
            numbers = (f"{value:.6g}" if math.isfinite(value) else "" for value in values)
            writer.writerow([as_text(path), label, name, *numbers, budget.note if label == "rate" else ""])
    return text.getvalue()
