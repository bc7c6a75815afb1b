import pytest

from prognostics.catalogue import model_named
from prognostics.model import Estimate, Setup
from tests.prognostics.contract import ModelContract
from tests.prognostics.models.regression.fleets import MODELS, QUICK, many_channels, simulated


def setup_for(name, degree=1, **settings):
    return Setup(3000.0, options={name: {**QUICK.get(name, {}), "degree": degree}}, **settings)


@pytest.fixture(scope="module", params=MODELS)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def history():
    return simulated("steady", units=1, seed=1)[0]


class TestWithAThreshold(ModelContract):
    @pytest.fixture(scope="class")
    @classmethod
    def model(cls, name):
        return model_named(name).fit(simulated("mixed", units=12), setup_for(name, threshold=0.0))


class TestFromAnEstimate(ModelContract):
    @pytest.fixture(scope="class")
    @classmethod
    def model(cls, name):
        return model_named(name).fit([], setup_for(name, threshold=0.0, estimate=Estimate(life=300)))


class TestQuadraticOnManyChannels(ModelContract):
    @pytest.fixture(scope="class")
    @classmethod
    def model(cls, name):
        return model_named(name).fit(many_channels(12, seed=0), setup_for(name, degree=2))

    @pytest.fixture
    def history(self):
        return many_channels(1, seed=1)[0]
