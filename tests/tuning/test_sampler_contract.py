import pytest
from optuna.testing import pytest_samplers as contract

from sk_pso import PSOSampler


class TestContract(
    contract.BasicSamplerTestCase,
    contract.RelativeSamplerTestCase,
    contract.SingleOnlySamplerTestCase,
):
    @pytest.fixture(params=["surrogate_pso", "ssg_pso_bfgs"])
    def sampler(self, request):
        return lambda: PSOSampler(request.param, seed=0)
