"""The adaptive mesh on the paper's contract: multilevel beside standard, at equal measured RMSE."""

import numpy as np

import gpu_pricer as gp

from .common import header, options, row

RUNS = (("pseudo", 0.002), ("sobol", 0.002))

if __name__ == "__main__":
    chosen = options(__doc__, seeds=20)
    truth = gp.price(*gp.example(), eps=0.00007, seed=1000, backend=chosen.backend)
    print(f"True price {truth.price:.5f} +/- {truth.std_error:.5f}, by regression.\n")
    header(
        "Sampling",
        "eps",
        "Estimator",
        "Levels",
        "RMSE",
        "Reported error",
        "Seconds",
        "Time ratio at equal RMSE",
        "At equal reported error",
    )
    for sampling, eps in RUNS:
        efforts = []
        for estimator in ("standard", "multilevel") if chosen.only in sampling else ():
            settings = {
                "eps": eps,
                "method": "mesh",
                "estimator": estimator,
                "sampling": sampling,
                "backend": chosen.backend,
            }
            runs = [gp.price(*gp.example(), seed=seed, **settings) for seed in range(chosen.seeds)]
            rmse = np.sqrt(np.mean([(run.price - truth.price) ** 2 for run in runs]))
            reported = np.sqrt(np.mean([run.std_error**2 + run.bias_estimate**2 for run in runs]))
            seconds = np.mean([run.seconds for run in runs])
            efforts.append(
                seconds * np.array([rmse, reported]) ** 2
            )  # time goes at least as the inverse square of the error
            ratios = [f"{ratio:.2f}" if estimator == "multilevel" else "" for ratio in efforts[-1] / efforts[0]]
            row(
                sampling,
                eps,
                estimator,
                f"{np.mean([len(run.levels) for run in runs]):.1f}",
                f"{rmse:.5f}",
                f"{reported:.5f}",
                f"{seconds:.2f}",
                *ratios,
            )
