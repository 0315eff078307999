"""How much loss Stim's surface code takes: its threshold beside Pauli noise, and the fewest losses that fail it."""

import numpy as np
import stim
import workloads
from harness import SEED, Job, scaled
from lossy import teleported, with_loss

import stim_gdsbp as gds

# Each ray is a rate of Pauli noise and one of loss, near the threshold. Both are multiplied by each factor.
RAYS = (0.0073, 0), (0.0052, 0.0042), (0.0033, 0.0086), (0.0017, 0.0135), (0, 0.019)
FACTORS, DISTANCES, _SHOTS = (0.75, 0.87, 1, 1.15, 1.3), (5, 7), 6000
_STRIP_LOSS, _STRIP_SHOTS, _BATCH = 0.06, 200_000, 10_000


def _outcomes(circuit, shots):
    """Whether each shot fails, and its number of lost atoms. Each is flagged once, and then reloaded."""
    decoder, converter = gds.MeasurementDecoder(circuit), circuit.compile_m2d_converter()
    for start in range(0, shots, _BATCH):
        measurements, lost = gds.sample_with_loss(circuit, min(_BATCH, shots - start), seed=SEED + start)
        actual = converter.convert(measurements=measurements, separate_observables=True)[1]
        yield (decoder.decode_batch(measurements, lost=lost) != actual).any(axis=1), lost.sum(axis=1)


def on_ray(_data, ray, factor, distance, shots):
    p, loss = (factor * rate for rate in RAYS[ray])
    circuit = with_loss(teleported(workloads.surface(distance, p), p), loss)
    is_wrong = np.hstack([own for own, _ in _outcomes(circuit, shots)])
    return [{"ray": ray, "factor": factor, "distance": distance, "shots": shots, "errors": int(is_wrong.sum())}]


def by_losses(_data, distance, shots):
    """Losses all over would seldom line up. These are in the second round, on one column of data and its ancillas."""
    plain, circuit, rounds = workloads.surface(distance, 0), stim.Circuit(), 0
    strip = {qubit for qubit, (x, _) in plain.get_final_qubit_coordinates().items() if 2 <= x <= 4}
    for item in plain.flattened():
        if item.name == "CX" and rounds == 1:
            circuit.append(
                "I_ERROR", sorted(strip & {own.value for own in item.targets_copy()}), _STRIP_LOSS, tag="loss"
            )
        circuit.append(item)
        rounds += item.name == "MR"
    is_wrong, losses = map(np.hstack, zip(*_outcomes(circuit, shots)))
    counts = zip(range(1, 10), *(np.bincount(own, minlength=10)[1:].tolist() for own in (losses, losses[is_wrong])))
    return [{"losses": k, "distance": distance, "shots": n, "errors": errors} for k, n, errors in counts]


def jobs(_data, scale):
    yield from (Job(by_losses, (distance, scaled(_STRIP_SHOTS, scale))) for distance in (3, 5, 7))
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
