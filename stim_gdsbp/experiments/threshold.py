"""The threshold by finite-size scaling: error rates fall on one curve of x = size^(1/nu) (p - threshold)."""

import json
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sinter

from stim_gdsbp import _validate
from stim_gdsbp.plugin.stats_file import read_stats

_SIZE_KEYS = ("d", "L", "distance", "size")
_PARAMETERS = 5  # the threshold, nu, and a parabola
_NU_RANGE = (0.4, 4.0)
_GRID = 15


class Points(NamedTuple):
    sizes: np.ndarray
    rates: np.ndarray
    shots: np.ndarray  # less discards
    errors: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Threshold:
    """A fitted threshold.

    Attributes:
        threshold, nu: The best fit.
        interval, nu_interval: Their 95% bootstrap intervals. They cover sampling error, but not drift with size.
        reduced_chi_squared: Near 1 if one curve fits. If it is far above, use rates nearer the crossing.
        points: The sizes, rates, shots and errors that were fitted.
    """

    threshold: float
    nu: float
    interval: tuple[float, float]
    nu_interval: tuple[float, float]
    reduced_chi_squared: float
    points: Points

    def __repr__(self) -> str:
        return (
            f"<Threshold {self.threshold:.4g} (95%: {self.interval[0]:.4g} to {self.interval[1]:.4g}), "
            f"nu {self.nu:.3g}, reduced chi-squared {self.reduced_chi_squared:.3g}>"
        )


def fit_threshold(
    stats: str | os.PathLike[str] | Iterable[sinter.TaskStats],
    *,
    size_key: str | None = None,
    rate_key: str = "p",
    decoder: str | None = None,
    best_over: str | None = None,
    resamples: int = 200,
    seed: int = 0,
) -> Threshold:
    """Fits the error rates of a sinter CSV file, or of sinter's statistics.

    Args:
        stats: A path, or what `sinter.collect` returns.
        size_key: The metadata key of the code size. The default is the first of d, L, distance and size.
        rate_key: The metadata key of the physical error rate.
        decoder: The decoder to fit, if there are several.
        best_over: A metadata key, such as the number of rounds, whose best value is taken at each point.
        resamples: The number of bootstrap samples.
        seed: Fixes them.
    """
    _validate.integer("resamples", resamples, 10)
    random = np.random.default_rng(_validate.integer("seed", seed, 0))
    rows: list[Any] = read_stats(stats) if isinstance(stats, str | os.PathLike) else list(stats)
    names = sorted({row.decoder for row in rows})
    if decoder not in names and (decoder is not None or len(names) > 1):
        raise ValueError(f"Choose one of the decoders in the data, {names}, and not {decoder!r}.")
    points = _points([row for row in rows if decoder in (None, row.decoder)], size_key, rate_key, best_over)
    _require_a_crossing(points)
    # Near the threshold either the rate or its logarithm is the better parabola.
    (chi_squared, threshold, nu), logarithmic = min((_fit(points, log), log) for log in (False, True))
    if not points.rates.min() * 1.0001 < threshold < points.rates.max() * 0.9999:
        raise ValueError("The fit puts the crossing outside the data. Sample more rates on both sides of it.")
    draws = random.binomial(points.shots, points.errors / points.shots, (resamples, len(points.shots)))
    refits = np.array([_fit(points._replace(errors=errors), logarithmic) for errors in draws])
    low, high = np.percentile(refits, [2.5, 97.5], axis=0).tolist()
    return Threshold(
        threshold=threshold,
        nu=nu,
        interval=(low[1], high[1]),
        nu_interval=(low[2], high[2]),
        reduced_chi_squared=chi_squared / (len(points.shots) - _PARAMETERS),
        points=points,
    )


def _number(row: sinter.TaskStats, keys: Iterable[str], meaning: str) -> float:
    metadata = row.json_metadata if isinstance(row.json_metadata, dict) else {}
    key = next((key for key in keys if key in metadata), None)
    if key is None:
        raise ValueError(
            f"The metadata {json.dumps(row.json_metadata)} has no {meaning} under {' or '.join(map(repr, keys))}. "
            f"Name its key with {meaning}_key, or collect with `--metadata_func auto` from files like d=5,p=0.01.stim."
        )
    if _validate.real(f"The metadata's {key!r}", metadata[key]) <= 0:
        raise ValueError(f"The metadata's {key!r} must be above 0, but is {metadata[key]}.")
    return float(metadata[key])


def _points(rows: list[sinter.TaskStats], size_key: str | None, rate_key: str, best_over: str | None) -> Points:
    variants: dict[tuple[float, float], dict[str, np.ndarray]] = {}
    for row in rows:
        place = _number(row, _SIZE_KEYS if size_key is None else [size_key], "size"), _number(row, [rate_key], "rate")
        if row.shots > row.discards:
            counts = variants.setdefault(place, {}).setdefault(
                json.dumps(row.json_metadata, sort_keys=True), np.zeros(2, np.int64)
            )
            counts += row.shots - row.discards, row.errors
    table = []
    for place, by_metadata in sorted(variants.items()):
        if len({json.dumps({**json.loads(text), str(best_over): 0}, sort_keys=True) for text in by_metadata}) > 1:
            raise ValueError(
                f"Size {place[0]:g} at rate {place[1]:g} occurs with different metadata: {' and '.join(by_metadata)}. "
                "Keep one kind of circuit, or name the key to optimise with best_over."
            )
        table.append((*place, *min(by_metadata.values(), key=lambda counts: (counts[1] + 0.5) / counts[0])))
    if len(table) <= _PARAMETERS or len({row[0] for row in table}) < 2:
        raise ValueError(
            f"A fit needs at least 2 sizes and {_PARAMETERS + 1} points, "
            f"but there are {len({row[0] for row in table})} and {len(table)}."
        )
    return Points(*map(np.array, zip(*table)))


def _with_deviations(points: Points, logarithmic: bool) -> tuple[np.ndarray, np.ndarray]:
    rates = (points.errors + 0.5) / (points.shots + 1)
    deviations = np.sqrt(rates * (1 - rates) / points.shots)
    return (np.log(rates), deviations / rates) if logarithmic else (rates, deviations)


def _require_a_crossing(points: Points) -> None:
    """The largest code must beat the smallest below some rate and lose above it, each by two standard deviations."""
    values, deviations = _with_deviations(points, logarithmic=True)
    small, large = points.sizes == points.sizes.min(), points.sizes == points.sizes.max()
    rates = points.rates[large]
    shared = (rates >= points.rates[small].min()) & (rates <= points.rates[small].max())
    other, other_deviations = (np.interp(rates, points.rates[small], array[small]) for array in (values, deviations))
    scores = ((values[large] - other) / np.hypot(deviations[large], other_deviations))[shared]

    def strongest(run: np.ndarray) -> float:
        return float((np.cumsum(run) / np.sqrt(np.arange(1, len(run) + 1))).max())

    if not any(min(strongest(-scores[:cut]), strongest(scores[cut:][::-1])) > 2 for cut in range(1, len(scores))):
        raise ValueError(
            f"The curves of sizes {points.sizes.min():g} and {points.sizes.max():g} show no crossing between rates "
            f"{points.rates.min():g} and {points.rates.max():g}. Sample a wider range of rates, or more shots."
        )


def _fit(points: Points, logarithmic: bool) -> tuple[float, float, float]:
    """Chi-squared, the threshold and nu, from a grid that closes in on the best weighted parabola."""
    values, deviations = _with_deviations(points, logarithmic)
    target = values / deviations
    bounds = np.array([(points.rates.min(), points.rates.max()), np.log(_NU_RANGE)])
    centre, reach = bounds.mean(axis=1), np.ptp(bounds, axis=1) / 2
    for _ in range(10):
        axes = np.clip(centre[:, None] + reach[:, None] * np.linspace(-1, 1, _GRID), bounds[:, :1], bounds[:, 1:])
        grid = np.array(np.meshgrid(*axes)).reshape(2, -1, 1)
        x = (points.sizes / points.sizes.max()) ** np.exp(-grid[1]) * (points.rates - grid[0]) / np.ptp(bounds[0])
        basis = np.linalg.qr(np.stack([np.ones_like(x), x, x * x], axis=2) / deviations[:, None])[0]
        misfits = ((target - (basis @ (target @ basis)[:, :, None])[:, :, 0]) ** 2).sum(axis=1)
        centre, reach = grid[:, misfits.argmin(), 0], reach * 0.4
    return float(misfits.min()), float(centre[0]), math.exp(centre[1])
