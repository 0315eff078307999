"""The flags that choose other packages' decoders, and a number of processes."""

import argparse
import importlib
import os
from typing import Any


def add_worker_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--custom_decoders_module_function",
        nargs="+",
        default=[],
        metavar="MODULE:FUNCTION",
        help="a function that returns more decoders by name, as in sinter",
    )
    parser.add_argument("--processes", default="auto", help="how many worker processes (default: one for each core)")


def processes_of(given: str) -> int:
    if given == "auto":
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not given.isdecimal() or not int(given):
        raise ValueError(f"--processes must be a positive number or 'auto', but is {given!r}.")
    return int(given)


def custom_decoders(entries: list[str]) -> dict[str, Any]:
    decoders: dict[str, Any] = {}
    for entry in entries:
        module, _, function = entry.partition(":")
        try:
            decoders.update(getattr(importlib.import_module(module), function)())
        except Exception as error:  # the user's own code can raise anything
            raise ValueError(
                f"--custom_decoders_module_function {entry} failed: {error!r}. "
                "It must be module:function, of a function that returns a dict of decoders."
            ) from None
    return decoders
