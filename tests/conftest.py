import logging
import os

os.environ["MPLBACKEND"] = "Agg"
# The tests run side by side on small matrices, where further BLAS threads only compete for cores.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Many tests start new processes, each of which would otherwise compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import optuna
import pytest
from hypothesis import HealthCheck, settings

import sk_pso

optuna.logging.set_verbosity(logging.ERROR)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture(params=sorted(set(sk_pso.METHODS.values()), key=repr), ids=repr)
def method(request):
    return request.param


@pytest.fixture
def cluster_client():
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client
