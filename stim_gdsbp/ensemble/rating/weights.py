"""Written by benchmarks/rating.py, in the order of the formula's terms."""

import numpy as np

from stim_gdsbp.ensemble.rating.formula import Weights

WEIGHTS = Weights(
    blur=0.037,
    clusters=np.array([-2.6, -0.637, -2.987]),
    lookup=np.array([4.523, -0.296, -4.615, 6.5, 0.438]),
    legs=np.array([-4.262, -1.252, 2.873, -0.64, -0.582, 1.352, -0.798, 1.284, -0.424, 3.847, 0.368, -0.379]),
)
