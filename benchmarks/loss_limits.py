"""How much loss Stim's surface code takes: its threshold beside Pauli noise, and the fewest losses that fail it."""

import numpy as np
import workloads
from harness import SEED, Job, scaled
from lossy import with_loss

import stim_gdsbp as gds

# Each ray is a rate of Pauli noise and one of loss, near the threshold. Both are multiplied by each factor.
RAYS = (0.01, 0), (0.0075, 0.004), (0.005, 0.008), (0.0025, 0.012), (0, 0.016)
FACTORS, DISTANCES, _SHOTS = (0.7, 0.85, 1, 1.15, 1.3), (5, 7), 2500
_SURVIVAL = {3: (0.012, 200_000), 5: (0.0025, 400_000), 7: (0.0014, 100_000)}  # the rate of loss, and the shots
_BATCH = 10_000


def _outcomes(distance, p, loss, shots):
    """Whether each shot fails, and its number of lost atoms. Each is flagged once, and then reloaded."""
    circuit = with_loss(workloads.surface(distance, p), loss)
    decoder, converter = gds.MeasurementDecoder(circuit), circuit.compile_m2d_converter()
    for start in range(0, shots, _BATCH):
        measurements, lost = gds.sample_with_loss(circuit, min(_BATCH, shots - start), seed=SEED + start)
        actual = converter.convert(measurements=measurements, separate_observables=True)[1]
        yield (decoder.decode_batch(measurements, lost=lost) != actual).any(axis=1), lost.sum(axis=1)


def on_ray(_data, ray, factor, distance, shots):
    is_wrong = np.hstack([own for own, _ in _outcomes(distance, *(factor * rate for rate in RAYS[ray]), shots)])
    return [{"ray": ray, "factor": factor, "distance": distance, "shots": shots, "errors": int(is_wrong.sum())}]


def by_losses(_data, distance, loss, shots):
    is_wrong, losses = map(np.hstack, zip(*_outcomes(distance, 0, loss, shots)))
    counts = zip(range(1, 8), *(np.bincount(own, minlength=8)[1:].tolist() for own in (losses, losses[is_wrong])))
    return [{"losses": k, "distance": distance, "shots": n, "errors": errors} for k, n, errors in counts]


def jobs(_data, scale):
    for distance, (loss, shots) in _SURVIVAL.items():
        yield Job(by_losses, (distance, loss, scaled(shots, scale)))
    for ray, factor, distance in np.ndindex(len(RAYS), len(FACTORS), len(DISTANCES)):
        yield Job(on_ray, (ray, FACTORS[factor], DISTANCES[distance], scaled(_SHOTS, scale)))


def rows(finished):
    return [row for _, found in finished for row in found]


def crossing(found, ray):
    """The factor at which both distances fail equally often, by a line through their log-ratios, and its interval."""
    own = [row for row in found if row.get("ray") == ray]
    shots, errors = (np.reshape([row[key] for row in own], (len(FACTORS), 2)) for key in ("shots", "errors"))
    resampled = np.random.default_rng(0).binomial(shots, errors / shots, (2000, *shots.shape)) + 0.5
    slopes, levels = np.polyfit(np.log(FACTORS), np.log(resampled[..., 1] / resampled[..., 0]).T, 1)
    return np.exp(np.percentile(-levels / slopes, [50, 2.5, 97.5]))
