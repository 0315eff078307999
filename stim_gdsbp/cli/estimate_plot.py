"""The plot of `stim-gdsbp estimate`: a curve for each decoder and each value of the metadata other than p."""

import argparse
import collections
import math
import os
import pathlib
from typing import Any

import sinter

from stim_gdsbp.cli.files.estimates import Row, number
from stim_gdsbp.cli.files.streams import figure_format, save_figure
from stim_gdsbp.plugin.stats_file import read_stats


def _physical_rate(metadata: Any, key: str, source: str) -> float:
    value = metadata.get(key) if isinstance(metadata, dict) else None
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        raise ValueError(
            f"{source}: the plot needs a positive number under {key!r} in the metadata, which is {metadata!r}. "
            "Name files like d=5,p=0.001.stim, or give --metadata_func or --rate_key."
        )
    return value


def prepare(flags: argparse.Namespace, metadata: list[tuple[str, Any]]) -> list[sinter.TaskStats]:
    """Refuses before the run what could not be drawn after it, and returns the sampled points."""
    if not flags.plot:
        if flags.sampled:
            raise ValueError("--sampled only adds points to the plot. Give --plot too.")
        return []
    target = pathlib.Path(flags.plot).resolve()
    figure_format(flags.plot)
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"{flags.plot}: its folder does not exist or cannot be written to.")
    for path, values in metadata:
        _physical_rate(values, flags.rate_key, path)
    sampled = [stats for stats in read_stats(*flags.sampled) if stats.shots > stats.discards]
    for stats in sampled:
        _physical_rate(stats.json_metadata, flags.rate_key, ", ".join(flags.sampled))
    return sampled


def draw(flags: argparse.Namespace, done: list[tuple[str, Any, Row]], sampled: list[sinter.TaskStats]) -> None:
    from stim_gdsbp.experiments.plots import plot_estimates  # matplotlib would slow the start of every worker

    everything = [metadata for _, metadata, _ in done] + [stats.json_metadata for stats in sampled]
    keys = sorted({key for metadata in everything for key in metadata} - {flags.rate_key})
    varying = [key for key in keys if len({repr(metadata.get(key)) for metadata in everything}) > 1]

    def label(decoder: str, metadata: dict[str, Any]) -> str:
        return " ".join([decoder, *(f"{key}={metadata[key]}" for key in varying if key in metadata)])

    estimates: dict[str, list[Any]] = collections.defaultdict(list)
    counts: dict[str, list[Any]] = collections.defaultdict(list)
    for decoder, metadata, row in done:
        ends = (number(row, name) for name in ("rate", "low", "high"))
        estimates[label(decoder, metadata)].append((metadata[flags.rate_key], *ends))
    for stats in sampled:
        point = stats.json_metadata[flags.rate_key], stats.errors, stats.shots - stats.discards
        counts[label(stats.decoder, stats.json_metadata)].append(point)
    figure = plot_estimates(estimates, counts, flags.rate_key)
    save_figure(figure, flags.plot, [flags.out, *flags.sampled, *flags.circuits])
