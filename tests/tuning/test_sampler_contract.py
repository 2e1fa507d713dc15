import pytest

from sk_pso import PSOSampler

contract = pytest.importorskip("optuna.testing.pytest_samplers", reason="not in Optuna 4.0")


class TestContract(contract.BasicSamplerTestCase, contract.RelativeSamplerTestCase):
    @pytest.fixture(params=["surrogate_pso", "ssg_pso_bfgs", "auto_pso"])
    def sampler(self, request):
        return lambda: PSOSampler(request.param, seed=0)


class TestSeveralObjectives(contract.MultiObjectiveSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: PSOSampler(seed=0)


class TestOneObjectiveOnly(contract.SingleOnlySamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: PSOSampler("ssg_pso_bfgs", seed=0, options={"screening": False})
