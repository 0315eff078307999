"""The reference curve of bounded-distance decoding (BDD)."""

from typing import Any

import numpy as np
import scipy.special

from stim_gdsbp import _validate
from stim_gdsbp.model.priors import as_probabilities


def bdd_error_rate(n: int, t: int, p: Any) -> np.ndarray:
    """The chance that more than t of n places have an error, for a rate p or an array of them.

    >>> float(bdd_error_rate(3, 1, 0.5))
    0.5
    """
    _validate.integer("t", t, 0, _validate.integer("n", n, 1))
    return scipy.special.bdtrc(t, n, as_probabilities("p", p).astype(float))
