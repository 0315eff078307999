"""The rate of each operation, its interval, and the operations that the shots cannot tell it from.

The error model lets every fault vary, so that hardly any single operation is determined. Here each channel keeps the
mix of Pauli errors that it started with, and has one rate for all rounds.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy.sparse import csr_array

from stim_gdsbp.fitting.channels import NoisyCircuit
from stim_gdsbp.fitting.effects import Effects, Learned
from stim_gdsbp.fitting.likelihood import Likelihood
from stim_gdsbp.fitting.mechanisms import Mechanisms
from stim_gdsbp.model.symptoms import row_of_entry
from stim_gdsbp.operations.steps import IDLE, READOUT_IDLE, Site

_SIGMAS = 1.96
_CONFUSION = 0.1  # how strongly the estimates of two operations must be anticorrelated for one to name the other
_STRONGEST = 20.0  # a channel that is as good as fully random
_NEGLIGIBLE = 0.2  # of the mean rate of all operations
_ROWS_AT_ONCE = 1024
_TINY = 1e-300


@dataclass(frozen=True, kw_only=True)
class FittedOperation:
    """One gate, measurement, reset or wait on given qubits, with all its repetitions in the circuit.

    Attributes:
        gate: Stim's name for it, or "idle" or "idle during readout" for a qubit that waits. A Pauli product
            is named with its Paulis, as in "MPP:XZZX".
        qubits: The qubits that it acts on.
        rate: The probability of an error each time that it runs, or nan if the shots do not determine it. For a gate
            such as MR, it counts the errors of both the measurement and the reset.
        low, high: A 95% interval for the rate. If the rate is nan, `high` is the most that the shots allow.
        confused_with: If the rate is nan, the gate and the qubits of each operation whose errors look like its own.
    """

    gate: str
    qubits: tuple[int, ...]
    rate: float
    low: float
    high: float
    confused_with: tuple[tuple[str, tuple[int, ...]], ...] = ()

    def __str__(self) -> str:
        name = Site(self.gate, self.qubits).name
        if not math.isnan(self.rate):
            return f"{name}: {self.rate:.2%} ({self.low:.2%} to {self.high:.2%})"
        if not self.confused_with:
            return f"{name}: at most {self.high:.2%}, and the shots say no more"
        others = ", ".join(Site(*other).name for other in self.confused_with)
        return f"{name}: at most {self.high:.2%}, and the shots cannot tell it from {others}"


class _Estimates(NamedTuple):
    """Of the operations' strengths."""

    centres: np.ndarray
    covariance: np.ndarray
    ceilings: np.ndarray
    cautious: np.ndarray  # a lower bound, if every other strength is what it seems


def fit_operations(
    mechanisms: Mechanisms,
    circuit: NoisyCircuit,
    learned: Learned,
    likelihood: Likelihood,
    counts: np.ndarray,
    report: Callable[[float], None],
) -> tuple[tuple[FittedOperation, ...], float]:
    """The operations, with the worst for their gate first, and the factor by which their intervals were widened."""
    effects = Effects(mechanisms, levels=("all", "gate", "operation"))
    effects.adopt(learned)
    effects.fit(likelihood, counts, report)
    channels, in_channel = _groups((fault.site, fault.channel) for fault in circuit.faults)
    sites, in_site = _groups(site for site, _ in channels)
    # The unknowns are the channels' strengths, in which those of the mechanisms are linear.
    # The errors of a heralded channel add their probabilities, and not their strengths.
    is_heralded = [fault.channel.startswith("HERALDED") for fault in circuit.faults]
    start = np.where(is_heralded, -4 * np.log1p(np.expm1(-circuit.strengths) / 4), circuit.strengths)
    likeliest = (start * effects.fault_factors()) @ in_channel
    directions = csr_array((mechanisms.causes @ in_channel).multiply(1 / (start @ in_channel)))
    estimates, widening = _estimate(likelihood, counts, directions, likeliest, in_site)
    operations = _described(sites, estimates, Counter(fault.site for fault in circuit.faults))
    order = np.argsort(-estimates.cautious / _usual(sites, likeliest @ in_site), kind="stable")
    # Such as the wait between a measurement and a reset.
    is_pointless = (directions.sum(axis=0) @ in_site == 0) & [site.gate in (IDLE, READOUT_IDLE) for site in sites]
    return tuple(operations[index] for index in order[~is_pointless[order]]), widening


def _estimate(
    likelihood: Likelihood, counts: np.ndarray, directions: csr_array, likeliest: np.ndarray, in_site: csr_array
) -> tuple[_Estimates, float]:
    strengths = directions @ likeliest
    slopes = likelihood.evaluate(strengths, counts)[1]
    information, of_mechanisms = likelihood.information(strengths, counts, directions)
    # The prior has pulled each channel towards the others of its kind, which an interval must not assume.
    centres = _peak(likeliest, slopes @ directions, information)
    # As with any count, the variance grows with the rate. That matters where few shots put the peak far out.
    squares, growth = directions.power(2), np.maximum(directions @ centres / np.maximum(strengths, _TINY), 1)
    kept = (of_mechanisms / growth) @ squares / np.maximum(of_mechanisms @ squares, _TINY)
    widening = _misfit(slopes, of_mechanisms)
    information *= np.sqrt(np.outer(kept, kept)) / widening**2
    upper_ends = _upper_ends(directions, centres, _covariance(information, np.ones(len(centres))))
    ceilings = _ceilings(directions, upper_ends, np.arange(len(centres)))
    own_errors = 1 / np.sqrt(np.maximum(np.diag(information), ceilings**-2.0))
    cautious = np.minimum(centres, likeliest) - _SIGMAS * own_errors
    covariance = in_site.T @ _covariance(information, ceilings / 2) @ in_site
    ceilings = np.minimum(ceilings @ in_site, _ceilings(directions, upper_ends, in_site.indices))
    return _Estimates(centres @ in_site, covariance, ceilings, cautious @ in_site), widening


def _described(sites: list[Site], estimates: _Estimates, paulis: Counter[Site]) -> list[FittedOperation]:
    """An operation gets no rate if its interval is as wide as all that the shots allow."""
    centres, covariance, ceilings, _ = estimates
    errors = np.sqrt(np.diag(covariance))
    operations = []
    for index, site in enumerate(sites):
        centre, margin, alike = centres[index], _SIGMAS * errors[index], []
        ends = centre, max(centre - margin, 0), centre + margin
        if 2 * margin > ceilings[index]:
            ends, overlaps = (math.nan, 0, ceilings[index]), covariance[index] / errors[index] / errors
            alike = sorted(np.flatnonzero(overlaps < -_CONFUSION).tolist(), key=overlaps.__getitem__)
        most = 2 if site.gate.startswith("HERALDED") else paulis[site] / (paulis[site] + 1)
        rate, low, high = (_probability(strength, most) for strength in ends)
        others = tuple((sites[other].gate, sites[other].qubits) for other in alike)
        operations.append(
            FittedOperation(gate=site.gate, qubits=site.qubits, rate=rate, low=low, high=high, confused_with=others)
        )
    return operations


def _groups(names: Iterable[Hashable]) -> tuple[list, csr_array]:
    """The distinct names, and a matrix that marks each item's."""
    indices: dict[Hashable, int] = {}
    columns = [indices.setdefault(name, len(indices)) for name in names]
    return list(indices), csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)))


def _peak(start: np.ndarray, slopes: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Where the log-likelihood, taken as a quadratic, is largest with no strength below zero."""
    scales = 1 / np.sqrt(np.maximum(np.diag(information), 1))

    def cost(moves: np.ndarray) -> tuple[float, np.ndarray]:
        change = moves * scales
        pull = information @ change
        return change @ (pull / 2 - slopes), (pull - slopes) * scales

    bounds = scipy.optimize.Bounds(-start / scales, np.inf)
    moves = scipy.optimize.minimize(cost, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-6).x
    return np.maximum(start + moves * scales, 0)


def _misfit(slopes: np.ndarray, information: np.ndarray) -> float:
    """By how many standard errors a typical mechanism departs from the fit, but at least 1: Birge's ratio."""
    is_seen = information > 0
    return math.sqrt(max(np.mean(slopes[is_seen] ** 2 / information[is_seen]), 1))


def _covariance(information: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """With a normal prior of these widths, which stands in for the bounds on the strengths."""
    scales = np.outer(widths, widths)
    return scales * scipy.linalg.inv(information * scales + np.eye(len(widths)), overwrite_a=True)


def _upper_ends(directions: csr_array, centres: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Of each mechanism's interval."""
    pieces = (directions[start : start + _ROWS_AT_ONCE] for start in range(0, directions.shape[0], _ROWS_AT_ONCE))
    variances = np.concatenate([rows.multiply(rows @ covariance).sum(axis=1) for rows in pieces])
    return directions @ centres + _SIGMAS * np.sqrt(np.abs(variances))


def _ceilings(directions: csr_array, upper_ends: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The most that each group of channels can add up to, by the mechanisms that every one of them causes."""
    sizes = np.bincount(groups)
    cells, places, counts = np.unique(
        row_of_entry(directions) * len(sizes) + groups[directions.indices], return_inverse=True, return_counts=True
    )
    (rows, columns), weakest = np.divmod(cells, len(sizes)), np.full(len(cells), np.inf)
    np.minimum.at(weakest, places, directions.data)
    ceilings, is_shared = np.full(len(sizes), _STRONGEST), counts == sizes[columns]
    np.minimum.at(ceilings, columns[is_shared], (upper_ends[rows] / weakest)[is_shared])
    return ceilings


def _probability(strength: float, most: float) -> float:
    """Of any error. It is exact for a flip, an erasure and depolarizing noise, and otherwise right to first order."""
    return min(most * (1 - math.exp(-strength / most / 2)), 1)


def _usual(sites: list[Site], strengths: np.ndarray) -> np.ndarray:
    """For each site, the median over those with its gate. A gate with next to no errors gets a floor."""
    by_gate = defaultdict(list)
    for site, strength in zip(sites, strengths):
        by_gate[site.kind].append(strength)
    medians = {gate: np.median(own) for gate, own in by_gate.items()}
    return np.maximum([medians[site.kind] for site in sites], _NEGLIGIBLE * strengths.mean())
