"""What error_budget returns."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class Sensitivity:
    """How the logical error rate depends on one source of noise.

    Attributes:
        name: A tag, a kind of noise with its gate, as in "DEPOLARIZE2 (CX)", or an operation, as in "CX 2 3".
        sensitivity: d ln(rate) / d ln(noise). With 0.5, a tenth less of this noise gives about 5% fewer errors.
            It is nan if fewer than two shots failed.
        low, high: Its 95% interval.
        qubits: Those of an operation. For a kind it is empty.
    """

    name: str
    sensitivity: float
    low: float
    high: float
    qubits: tuple[int, ...] = ()

    def __str__(self) -> str:
        return f"{self.name}: {self.sensitivity:.3f} ({self.low:.3f} to {self.high:.3f})"


@dataclass(frozen=True, kw_only=True)
class ErrorBudget:
    """What `error_budget` returns. Print it for a summary.

    Attributes:
        rate: The logical error rate per shot.
        low, high: Its 95% interval.
        kinds: A `Sensitivity` for each tag, or else for each kind of noise and the gate beside it, the largest first.
        operations: The same for each gate on its qubits, over all its repetitions.
        shots: The number of shots that were sampled at the real noise.
        errors: The number of those that failed.
        note: What you should know before you trust the figures, which was also given as a warning. Otherwise empty.
    """

    rate: float
    low: float
    high: float
    kinds: tuple[Sensitivity, ...]
    operations: tuple[Sensitivity, ...] = field(repr=False)
    shots: int
    errors: int
    note: str
    _places: dict[int, tuple[float, float]] = field(repr=False, hash=False)

    def plot(self) -> "Figure":
        """Draws the kinds as bars, and the operations on the qubits' coordinates if the circuit has them."""
        from stim_gdsbp.diagnosis.budget.plot import draw  # matplotlib is slow to import

        return draw(self.kinds, self.operations, self._places)

    def __str__(self) -> str:
        lines = [
            f"The logical error rate is {self.rate:.2e} per shot (95% interval: {self.low:.2e} to {self.high:.2e}). "
            f"{self.errors:,} of {self.shots:,} shots failed."
        ]
        if not any(math.isnan(row.sensitivity) for row in self.kinds):
            lines += ["The sensitivity to each kind of noise, with 95% intervals:", *(f"  {row}" for row in self.kinds)]
            lines += ["The operations that matter most:", *(f"  {row}" for row in self.operations[:_SHOWN])]
        return "\n".join(lines + [f"Note: {self.note}"] * bool(self.note))
