"""What an estimate returns."""

from dataclasses import dataclass, field

import stim


@dataclass(frozen=True, kw_only=True)
class ErrorRateEstimate:
    """The probability that a decoder gets any observable of a shot wrong.

    Attributes:
        rate: The estimate, `measured + extrapolated`. If `is_upper_bound`, it equals `high`.
        low: The lower end of a 95% interval that covers both parts.
        high: The upper end.
        is_upper_bound: The data do not support a figure, and only `low` and `high` should be quoted.
        measured: The part of the rate that comes from failures at the real noise.
        extrapolated: The part that comes from following failures down from higher noise.
        measured_high: A 95% upper bound from decodes at the real noise alone, so it holds whatever floor the decoder
            has. It is never below `high`.
        effective_failures: The number of errors that would make direct sampling as precise. Infinite if exact.
        shots: The number of decodes that were used.
        lightest_failure: The failing set with the fewest faults that was found, as indices among the errors of
            `dem.flattened()`. None if no shot failed. Print it to see them by tick, gate, qubits and Pauli.
        note: Why the result is only a bound, or why its interval was widened. Otherwise empty.
        dem: The error model, which for a circuit is the one that sinter would give the decoder.
    """

    rate: float
    low: float
    high: float
    is_upper_bound: bool
    measured: float
    extrapolated: float
    measured_high: float
    effective_failures: float
    shots: int
    lightest_failure: tuple[int, ...] | None
    note: str
    dem: stim.DetectorErrorModel = field(repr=False, hash=False)

    def __str__(self) -> str:
        if self.is_upper_bound:
            return f"at most {self.high:.2e} per shot (an upper bound only). {self.note}"
        sentences = [f"{self.rate:.2e} per shot (95% interval: {self.low:.2e} to {self.high:.2e})."]
        if self.measured or not self.extrapolated:
            sentences.append(f"Of that, {self.measured:.2e} is measured and {self.extrapolated:.2e} extrapolated.")
        else:
            sentences.append("No shot failed at the real noise, so all of that is extrapolated.")
        sentences.append(self.note)
        if self.measured_high > 2 * self.high:
            sentences.append(f"Sampling alone shows only that the rate is below {self.measured_high:.1e}.")
        return " ".join(filter(None, sentences))
