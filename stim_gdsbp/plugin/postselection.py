"""Which shots a task's masks keep. Shots are packed."""

import numpy as np
import sinter


def _passes(rows: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    return np.ones(len(rows), bool) if mask is None else ~(rows & mask).any(axis=1)


def passes_detectors(task: sinter.Task, events: np.ndarray) -> np.ndarray:
    return _passes(events, task.postselection_mask)


def passes_observables(task: sinter.Task, mistakes: np.ndarray) -> np.ndarray:
    return _passes(mistakes, task.postselected_observables_mask)
