"""Written by benchmarks/rating.py, in the order of the formula's terms."""

import numpy as np

from stim_gdsbp.ensemble.rating.formula import Weights

WEIGHTS = Weights(
    blur=0.042,
    clusters=np.array([1.674, -1.054, -1.932]),
    lookup=np.array([3.57, -0.279, 1.644, -1.95, -1.498, -1.646]),
    legs=np.array(
        [
            -5.011,
            -0.843,
            0.344,
            -0.801,
            -0.348,
            -1.958,
            -1.788,
            1.173,
            -0.495,
            0.706,
            0.855,
            0.127,
            -0.42,
            3.23,
            0.609,
            -0.35,
            -1.472,
        ]
    ),
)
