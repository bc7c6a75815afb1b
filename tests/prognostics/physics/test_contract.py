import pytest

from benchmarks.reproduce.creep import histories
from prognostics.model import Setup
from prognostics.physics.battery import Battery
from prognostics.physics.creep import Creep
from prognostics.simulation.physical import battery_fleet, creep_fleet
from tests.prognostics.contract import ModelContract


class TestCreep(ModelContract):
    @pytest.fixture(scope="class", params=["monte-carlo", "inverse-form"])
    @classmethod
    def model(cls, request):
        return Creep.fit([], Setup(8000, options={"creep": {"particles": 200, "predictor": request.param}}))

    @pytest.fixture(scope="class")
    @classmethod
    def history(cls):
        return histories(creep_fleet(units=1, seed=1))[0]


class TestBattery(ModelContract):
    @pytest.fixture(scope="class")
    @classmethod
    def model(cls):
        return Battery.fit(histories(battery_fleet(units=3)), Setup(3000, options={"battery": {"particles": 200}}))

    @pytest.fixture(scope="class")
    @classmethod
    def history(cls):
        return histories(battery_fleet(units=1, seed=1))[0]
