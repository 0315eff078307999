"""Frozen settings for each algorithm, and the names of the presets."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from stim_gdsbp import _validate

_MOST_ITERATIONS = 2**31 - 1


def _sweep(first: int, last: int) -> tuple[float, ...]:
    return tuple(hundredths / 100 for hundredths in range(first, last - 1, -1))


def _check_message_passing(settings: "MBP | AMBP") -> None:
    _validate.integer("max_iterations", settings.max_iterations, 1, _MOST_ITERATIONS)
    if settings.schedule not in ("serial", "parallel"):
        raise ValueError(f"schedule must be 'serial' or 'parallel', but is {settings.schedule!r}.")
    if settings.fixed_prior is not None and not 0 < _validate.real("fixed_prior", settings.fixed_prior) < 0.5:
        raise ValueError(f"fixed_prior must be above 0 and below 0.5, but is {settings.fixed_prior!r}.")


def _alpha(name: str, value: float) -> float:
    return _validate.real(name, value, 1e-6, 1e6)


@dataclass(frozen=True)
class MBP:
    """GDS-MBP, Algorithm 2 of Kuo and Lai.

    Attributes:
        alpha: The checks' messages count 1 / alpha times. With 1 this is plain belief propagation.
        max_iterations: When to give up.
        schedule: "serial", along the variable nodes, or "parallel".
        fixed_prior: Fixed initialisation: a rate for every node that can have an error, in place of its own.
    """

    alpha: float = 1.0
    max_iterations: int = 150
    schedule: str = "serial"
    _: KW_ONLY
    fixed_prior: float | None = None

    def __post_init__(self) -> None:
        _alpha("alpha", self.alpha)
        _check_message_passing(self)


@dataclass(frozen=True)
class AMBP:
    """GDS-AMBP, Algorithm 3 of Kuo and Lai: GDS-MBP with each alpha in turn, until one converges.

    Attributes:
        alphas: Decreasing values to try. The default is 1.20, 1.19, ..., 0.30.
        max_iterations, schedule, fixed_prior: As for MBP.
        stall_tolerance: An alpha is given up once an iteration changes no node's summed incoming log-likelihood
            ratios by this much. With 0, each alpha runs to max_iterations.
    """

    alphas: Sequence[float] = _sweep(120, 30)
    max_iterations: int = 150
    schedule: str = "serial"
    _: KW_ONLY
    fixed_prior: float | None = None
    stall_tolerance: float = 0.01

    def __post_init__(self) -> None:
        try:
            alphas = tuple(_alpha("Each of alphas", alpha) for alpha in self.alphas)
        except TypeError:
            raise ValueError(f"alphas must be a sequence of numbers, but is {self.alphas!r}.") from None
        if not alphas or any(later >= earlier for earlier, later in zip(alphas, alphas[1:])):  # noqa: RUF007
            raise ValueError(f"alphas must hold at least one value and decrease strictly, but is {alphas}.")
        object.__setattr__(self, "alphas", alphas)
        _validate.real("stall_tolerance", self.stall_tolerance, 0, 1)
        _check_message_passing(self)


@dataclass(frozen=True, kw_only=True)
class Ensemble:
    """Many short, perturbed runs of belief propagation, whose estimates are completed and merged piece by piece.

    Attributes:
        preset: "accurate" or "fast". All else follows from the model.
        seed: Fixes the perturbations. A shot's answer depends on nothing else but the shot and the model.
    """

    preset: str = "accurate"
    seed: int = 0

    def __post_init__(self) -> None:
        if self.preset not in ("accurate", "fast"):
            raise ValueError(f"preset must be 'accurate' or 'fast', but is {self.preset!r}.")
        _validate.integer("seed", self.seed, 0, 2**64 - 1)


Algorithm = MBP | AMBP | Ensemble

PRESETS: dict[str, Algorithm] = {
    "gds-ambp": AMBP(),
    "gds-ambp-parallel": AMBP(_sweep(140, 40), 50, "parallel"),
    "gds-bp": MBP(),
    "gds-ensemble": Ensemble(),
    "gds-ensemble-fast": Ensemble(preset="fast"),
}


def resolve(algorithm: str | Algorithm) -> Algorithm:
    if isinstance(algorithm, MBP | AMBP | Ensemble):
        return algorithm
    if isinstance(algorithm, str) and algorithm in PRESETS:
        return PRESETS[algorithm]
    raise ValueError(
        f"Unknown algorithm {algorithm!r}. Give one of the names {', '.join(PRESETS)}, "
        "or settings: MBP(...), AMBP(...) or Ensemble(...)."
    )
