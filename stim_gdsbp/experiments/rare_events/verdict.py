"""Weighs the descent against the samples at the real noise, and decides what can be claimed."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from stim_gdsbp.experiments.rare_events.descent import Population
from stim_gdsbp.experiments.rare_events.tally import Tally

_FEWEST_FAILURES = 3  # effective ones, for a figure
_FEWEST_FAMILIES = 5  # at a higher noise, for its rate to serve as a bound


@dataclass
class Evidence:
    """Every shot is in one of three groups: it was tried, or it contains a culprit, or it is open.

    Attributes:
        exact: The probability of the tried sets that fail.
        untried: The probability of all other sets, failing or not.
        culprits: The failures among the shots that contain a culprit.
        direct: The failures among open shots, sampled at the real noise.
        descent: The same by the descent, if it reached the real noise.
        levels: Each scale of the descent, with the whole error rate there.
        fragile: The part of `direct` that the descent cannot see.
        population: The failures that the descent ended with.
    """

    exact: float
    untried: float
    culprits: Tally = field(default_factory=Tally)
    direct: Tally = field(default_factory=Tally)
    descent: Tally | None = None
    levels: list[tuple[float, Tally]] = field(default_factory=list)
    fragile: Tally = field(default_factory=Tally)
    population: Population | None = None


class Verdict(NamedTuple):
    rate: float
    low: float
    high: float
    is_upper_bound: bool
    measured: float
    extrapolated: float
    measured_high: float
    effective_failures: float
    note: str


def _direct_only(evidence: Evidence) -> Verdict:
    sampled = evidence.culprits + evidence.direct
    low, high = (evidence.exact + min(end, evidence.untried) for end in sampled.interval())
    rate = evidence.exact + min(sampled.total, evidence.untried)
    is_bound = high > (2 * low if sampled.count < _FEWEST_FAILURES else 10 * rate)
    count = sampled.count if is_bound else _effective(rate, sampled)
    note = "Too few shots failed. Raise max_shots." if is_bound else ""
    return Verdict(high if is_bound else rate, low, high, is_bound, rate, 0.0, high, count, note)


def _effective(rate: float, sampled: Tally) -> float:
    if sampled.total:
        return sampled.count * (rate / sampled.total) * (rate / sampled.total)
    return math.inf if rate else 0.0


def judge(evidence: Evidence) -> Verdict:
    direct = _direct_only(evidence)
    if not evidence.levels:
        return direct
    beside = evidence.culprits + evidence.fragile
    measured = evidence.exact + beside.total
    if evidence.descent is None or evidence.levels[-1][1].count < _FEWEST_FAILURES:
        return _bound(evidence, direct, evidence.exact + beside.interval()[1]) if direct.is_upper_bound else direct

    descent = evidence.descent
    rate = measured + descent.total
    # The two parts are independent, so their margins add in quadrature.
    margins = [
        [abs(end - tally.total) for end in ends]
        for tally, ends in ((descent, descent.skewed_interval()), (beside, beside.interval()))
    ]
    below, above = map(math.hypot, *margins)
    low, high = rate - below, min(rate + above, evidence.exact + evidence.untried)
    count = _effective(rate, descent + beside)
    if direct.low > high or direct.high < low:
        note = "Sampling at the real noise disagrees with the descent from higher noise, so the interval covers both."
        return direct._replace(
            rate=max(direct.high, high) if direct.is_upper_bound else direct.rate,
            low=min(direct.low, low),
            high=max(direct.high, high),
            note=note,
        )
    if not direct.is_upper_bound and direct.high * low <= high * direct.low:
        return direct
    note = ""
    if evidence.fragile.unseen:
        note = "Some failures vanish when noise is added, so the interval allows for more of them that were not seen."
    is_bound = count < _FEWEST_FAILURES or bool(note and high > 10 * rate)
    if is_bound:
        note = note or "A few failures carry the whole estimate. Raise max_shots."
    rate, low = min(rate, high), min(low, high)
    return Verdict(
        high if is_bound else rate, low, high, is_bound, measured, descent.total, max(direct.high, high), count, note
    )


def _bound(evidence: Evidence, direct: Verdict, beside: float) -> Verdict:
    """Assumes only that failures which survive added noise are no more frequent at the real noise than at a higher."""
    trusted = [level for level in evidence.levels[1:] if level[1].count >= _FEWEST_FAMILIES]
    scale, tally = (evidence.levels[:1] + trusted)[-1]
    ends = tally.skewed_interval() if trusted else tally.interval()
    high = beside + max(ends[1], evidence.levels[-1][1].interval()[1])
    if not direct.measured <= high < direct.high:
        return direct
    note = f"Too few independent failures were left below {scale:.3g} times the real noise. Raise max_shots."
    return direct._replace(rate=high, high=high, note=note)
