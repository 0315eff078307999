"""Argument checks that every layer shares. Each failure is a ValueError that names the argument."""

import math
import numbers
from typing import Any


def integer(name: str, value: Any, minimum: int, maximum: int | None = None) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or value < minimum or (maximum is not None and value > maximum):
        allowed = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
        raise ValueError(f"{name} must be an integer {allowed}, but is {value!r}.")
    return int(value)


def real(name: str, value: Any, minimum: float = -math.inf, maximum: float = math.inf) -> float:
    number: Any = value if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and minimum <= number <= maximum):
        allowed = "a finite number" if minimum == -math.inf else f"a number from {minimum:g} to {maximum:g}"
        raise ValueError(f"{name} must be {allowed}, but is {value!r}.")
    return float(number)


def probability(name: str, value: Any) -> float:
    return real(name, value, 0, 1)


def instance(name: str, value: Any, kind: type, advice: str = "") -> None:
    if not isinstance(value, kind):
        refuse_namesake(name, value, kind)
        raise ValueError(f"{name} must be a {kind.__name__}, but is a {type(value).__name__}. {advice}".strip())


def refuse_namesake(name: str, value: Any, *kinds: type) -> None:
    """For a value of the wrong type. A fork of Stim has its own classes, with the same names."""
    for kind in kinds:
        if type(value).__name__ == kind.__name__:
            wanted, given = (f"{own.__module__.partition('.')[0]}.{own.__name__}" for own in (kind, type(value)))
            advice = f" If it uses nothing that Stim lacks, convert it with {wanted}(str({name}))."
            raise ValueError(f"{name} must be a {wanted}, but is a {given}.{advice * wanted.startswith('stim.')}")
