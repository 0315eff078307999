"""Frozen settings for each algorithm and for windows, and the names of the presets."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

from stim_gdsbp import _validate

_MOST_ITERATIONS = 2**31 - 1
_MOST_EFFORT = 1_000_000
MOST_ROUNDS = 10**9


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
    """Settings for belief propagation with memory effects (MBP), which is Algorithm 2 of Kuo and Lai.

    Attributes:
        alpha: The checks' messages count 1 / alpha times. With 1 this is plain belief propagation.
        max_iterations: The decoder gives up after this many iterations.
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
    """Settings for adaptive MBP (AMBP), Algorithm 3 of Kuo and Lai, which tries each alpha until one converges.

    Attributes:
        alphas: Decreasing values to try. The default is 1.20, 1.19, ..., 0.30.
        max_iterations, schedule, fixed_prior: As for MBP.
        stall_tolerance: An alpha is given up once an iteration changes no node's summed incoming log-likelihood
            ratios by this much. Above 0, the serial schedule also gives up an alpha whose messages cycle, leaves
            out close alphas between two that fail at the same check, and hurries through the alphas when the errors
            near a shot's events cannot form a logical operator. With 0, each alpha runs to max_iterations.
        leave_traps: Has the serial schedule give up an alpha as soon as it keeps missing the same checks. That is up to
            twice as fast, and makes slightly more logical errors. It has no effect if stall_tolerance is 0.
    """

    alphas: Sequence[float] = _sweep(120, 30)
    max_iterations: int = 150
    schedule: str = "serial"
    _: KW_ONLY
    fixed_prior: float | None = None
    stall_tolerance: float = 0.01
    leave_traps: bool = False

    def __post_init__(self) -> None:
        try:
            alphas = tuple(_alpha("Each of alphas", alpha) for alpha in self.alphas)
        except TypeError:
            raise ValueError(f"alphas must be a sequence of numbers, but is {self.alphas!r}.") from None
        if not alphas or any(later >= earlier for earlier, later in zip(alphas, alphas[1:])):  # noqa: RUF007
            raise ValueError(f"alphas must hold at least one value and decrease strictly, but is {alphas}.")
        object.__setattr__(self, "alphas", alphas)
        _validate.real("stall_tolerance", self.stall_tolerance, 0, 1)
        _validate.instance("leave_traps", self.leave_traps, bool)
        _check_message_passing(self)


@dataclass(frozen=True, kw_only=True)
class Ensemble:
    """Settings for our decoder, which merges the estimates of many short, perturbed runs of belief propagation.

    Attributes:
        preset: "fast", "accurate" or "best". The default is the decoder named gds-ensemble.
        seed: Fixes the perturbations. A shot's answer depends on nothing else but the shot and the model.
        effort: Multiplies the length of the preset's search. More is slower and more accurate.
    """

    preset: str = "accurate"
    seed: int = 0
    effort: float = 1.0

    def __post_init__(self) -> None:
        if self.preset not in ("fast", "accurate", "best"):
            raise ValueError(f"preset must be 'fast', 'accurate' or 'best', but is {self.preset!r}.")
        _validate.integer("seed", self.seed, 0, 2**64 - 1)
        if not 0 < _validate.real("effort", self.effort) <= _MOST_EFFORT:
            raise ValueError(f"effort must be above 0 and at most {_MOST_EFFORT:,}, but is {self.effort!r}.")


@dataclass(frozen=True)
class Window:
    """Sliding windows: decode `size` rounds, commit the errors that start in the first `stride`, and move on.

    `Window()` chooses both from the model. A decoder warns if a size that you give is too short for its model. By
    default each value of the detectors' time coordinate is a round. At most one of the last three attributes says
    otherwise.

    Attributes:
        size: The number of rounds in a window. By default it exceeds the stride by as many rounds as the model needs.
        stride: The number of rounds by which the window moves. The default is half of the size.
        time_coordinate: Which coordinate is time, from 0. The default is the one that the model shifts; failing that
            the third, or the last if there are fewer.
        detectors_per_round: For a model whose rounds all have this many detectors, in order.
        rounds: The round of each detector.
    """

    size: int | None = None
    stride: int | None = None
    _: KW_ONLY
    time_coordinate: int | None = None
    detectors_per_round: int | None = None
    rounds: Sequence[int] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        size = MOST_ROUNDS if self.size is None else _validate.integer("The window's size", self.size, 1, MOST_ROUNDS)
        if self.stride is not None:
            _validate.integer("The window's stride", self.stride, 1, size)
        if sum(source is not None for source in (self.time_coordinate, self.detectors_per_round, self.rounds)) > 1:
            raise ValueError("Give at most one of time_coordinate, detectors_per_round and rounds.")
        if self.time_coordinate is not None:
            _validate.integer("time_coordinate", self.time_coordinate, 0)
        if self.detectors_per_round is not None:
            _validate.integer("detectors_per_round", self.detectors_per_round, 1, 10**9)
        if self.rounds is not None:
            if not hasattr(self.rounds, "__len__"):
                raise ValueError(f"rounds must list the round of each detector, but is {self.rounds!r}.")
            object.__setattr__(self, "rounds", tuple(_validate.integer("A round", t, 0, 2**53) for t in self.rounds))


Algorithm = MBP | AMBP | Ensemble

PRESETS: dict[str, Algorithm] = {
    "gds-ambp": AMBP(),
    "gds-ambp-parallel": AMBP(_sweep(140, 40), 50, "parallel"),
    "gds-bp": MBP(),
    "gds-ensemble": Ensemble(),
    "gds-ensemble-fast": Ensemble(preset="fast"),
    "gds-ensemble-best": Ensemble(preset="best"),
}


def refuse_fixed_prior(algorithm: Algorithm) -> None:
    """For a call that gives priors."""
    if getattr(algorithm, "fixed_prior", None) is not None:
        raise ValueError("The algorithm's fixed_prior would override these priors. Leave out one of the two.")


def resolve(algorithm: str | Algorithm) -> Algorithm:
    if isinstance(algorithm, MBP | AMBP | Ensemble):
        return algorithm
    if isinstance(algorithm, str) and algorithm in PRESETS:
        return PRESETS[algorithm]
    raise ValueError(
        f"Unknown algorithm {algorithm!r}. Give one of the names {', '.join(PRESETS)}, "
        "or settings: MBP(...), AMBP(...) or Ensemble(...)."
    )
