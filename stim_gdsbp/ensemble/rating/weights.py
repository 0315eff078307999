"""Written by benchmarks/rating.py, in the order of the formula's terms."""

import numpy as np

from stim_gdsbp.ensemble.rating.formula import Weights

WEIGHTS = Weights(
    blur=0.043,
    clusters=np.array([1.747, -1.057, -1.921]),
    lookup=np.array([3.595, -0.277, 1.649, -1.962, -1.493, -1.657]),
    legs=np.array(
        [-3.724, -1.032, 0.981, -0.83, -0.417, 0.418, -1.35, 1.006, -0.556, 1.071, 0.862, 0.128, -0.176, 1.373, 1.322]
    ),
)
