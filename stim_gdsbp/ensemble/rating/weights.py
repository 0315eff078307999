"""Written by benchmarks/rating.py, in the order of the formula's terms."""

import numpy as np

from stim_gdsbp.ensemble.rating.formula import Weights

WEIGHTS = Weights(
    blur=0.044,
    clusters=np.array([-0.607, -0.822, -2.719]),
    lookup=np.array([4.167, -0.149, -5.481, 10.181, 0.799]),
    legs=np.array([-4.649, -1.129, 2.414, -0.657, -0.541, 1.154, -0.664, 1.385, -0.474, 3.55, 0.191, -0.615]),
)
