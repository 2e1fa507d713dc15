"""Calibrate an epidemic model on a Dask cluster, lose the run halfway, and resume it."""

import tempfile
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster
from scipy.integrate import odeint

from sk_pso import auto_pso

DAYS = np.arange(60.0)


def infected(rates):
    def change(state, _):
        infections = rates[0] * state[0] * state[1]
        return -infections, infections - rates[1] * state[1]

    return odeint(change, [0.999, 0.001], DAYS)[:, 1]


def misfit(rates, observed):
    return np.sum((infected(rates) - observed) ** 2)


def power_cut(intermediate_result):
    if intermediate_result.nfev > 40:
        raise ConnectionError(f"power cut after {intermediate_result.nfev} evaluations")


if __name__ == "__main__":
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        settings = {
            "args": (infected([0.5, 0.15]),),
            "bounds": [(0.05, 2), (0.01, 1)],
            "maxfev": 200,
            "rng": 0,
            "workers": client,
            "checkpoint": Path(folder) / "epidemic.jsonl",
        }
        try:
            auto_pso(misfit, callback=power_cut, **settings)
        except ConnectionError as error:
            print(error)
        result = auto_pso(misfit, **settings)
        print(f"resumed: rates {result.x.round(3)} after {result.nfev} evaluations in all")
