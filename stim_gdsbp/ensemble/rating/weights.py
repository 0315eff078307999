"""Written by benchmarks/rating.py, in the order of the formula's terms."""

import numpy as np

from stim_gdsbp.ensemble.rating.formula import Weights

WEIGHTS = Weights(
    blur=0.046,
    clusters=np.array([1.734, -1.056, -1.923]),
    lookup=np.array([3.595, -0.277, 1.649, -1.972, -1.49, -1.664]),
    legs=np.array([-3.645, -0.763, 0.424, -0.827, -0.497, 0.739, -0.693, 1.374, -0.537, 0.686, 1.473, 0.098, -0.35]),
)
