"""estimate_error_rate where direct sampling can check it. The samples are among the counts, as plan.RARE."""

import problems
from harness import SEED, Job, scaled
from runners import DEFAULT, MATCHING

import stim_gdsbp as gds

# The decodes of each estimate, and the number of seeds.
_PLAN = {
    ("Bicycle 72, SI1000 0.04%", DEFAULT): (60_000, 2),
    (problems.surface(5, 0.0005), DEFAULT): (100_000, 2),
    (problems.surface(5, 0.0005), MATCHING): (100_000, 2),
}
_LEAST_DECODES = 100


def estimate(data, problem, name, decodes, seed):
    result = gds.estimate_error_rate(problems.source(problem, data), name, max_shots=decodes, seed=seed)
    return {key: float(getattr(result, key)) for key in ("rate", "low", "high", "is_upper_bound", "effective_failures")}


def jobs(data, scale):
    for (problem, name), (decodes, seeds) in _PLAN.items():
        for seed in range(SEED, SEED + seeds) if problems.is_available(problem, data) else ():
            yield Job(estimate, (problem, name, max(scaled(decodes, scale), _LEAST_DECODES), seed))


def rows(finished):
    return [dict(zip(("problem", "decoder", "decodes", "seed"), arguments)) | result for arguments, result in finished]
