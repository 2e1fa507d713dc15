import pytest

from sk_pso import PSOSampler

contract = pytest.importorskip("optuna.testing.pytest_samplers", reason="not in Optuna 4.0")


class TestContract(
    contract.BasicSamplerTestCase,
    contract.RelativeSamplerTestCase,
    contract.SingleOnlySamplerTestCase,
):
    @pytest.fixture(params=["surrogate_pso", "ssg_pso_bfgs"])
    def sampler(self, request):
        return lambda: PSOSampler(request.param, seed=0)
