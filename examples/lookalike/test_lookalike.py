import numpy as np
import pytest
from lookalike import Lookalike

from rulstream import History, Setup
from tests.prognostics.contract import ModelContract


def straight_life(life):
    ages = np.arange(1.0, life)
    margin = np.random.default_rng(life).normal(60 * (1 - ages / life), 2)
    return History(f"E{life}", ages, margin[:, None], float(life))


class TestLookalike(ModelContract):
    @pytest.fixture
    def model(self):
        return Lookalike.fit([straight_life(life) for life in range(150, 250, 10)], Setup(horizon=1000))

    @pytest.fixture
    def history(self):
        return straight_life(205)
