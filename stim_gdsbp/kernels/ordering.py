"""Orders for a serial sweep."""

import numpy as np

from stim_gdsbp.kernels.jit import kernel


@kernel
def wavefronts(starts: np.ndarray, resources: np.ndarray, latest: np.ndarray, levels: np.ndarray) -> None:
    """Puts each item one level after the last earlier item with which it shares a resource. `latest` starts at zero."""
    for item in range(len(levels)):
        for k in range(starts[item], starts[item + 1]):
            levels[item] = max(levels[item], latest[resources[k]])
        for k in range(starts[item], starts[item + 1]):
            latest[resources[k]] = levels[item] + 1
