import pytest

from prognostics.model import Setup
from prognostics.models.growth.model import Growth
from tests.prognostics.contract import ModelContract
from tests.prognostics.models.growth.fleets import FAILED, engines, margins


@pytest.fixture(scope="module", params=["many sensors", "one channel with a threshold"])
def many_sensors(request):
    return request.param == "many sensors"


@pytest.fixture(scope="module")
def model(many_sensors):
    if many_sensors:
        return Growth.fit(engines(30), Setup(horizon=1000))
    return Growth.fit(margins(10), Setup(horizon=1000, threshold=FAILED))


@pytest.fixture
def history(many_sensors):
    return (engines if many_sensors else margins)(1, seed=1)[0]


class TestGrowth(ModelContract):
    pass
