import pytest

from prognostics.errors import InputError
from streams.core.config import config_to_settings, parse_config
from tests.streams.fleets import edited, fitted, last_forecast, margins, run


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizen": 10}, "Did you mean 'horizon'"),
        ({"failure": {"treshold": 0}}, "'failure.treshold'. Did you mean 'threshold'"),
        ({"alerts": [{"name": "a", "withn": 5}]}, "Did you mean 'within'"),
        ({"options": {"linear": {"degre": 2}}}, "'options.linear.degre'. Did you mean 'degree'"),
        ({"model": "liner"}, "Did you mean 'linear'"),
        ({"horizon": "long"}, "horizon: Expected"),
        ({"horizon": float("inf")}, "horizon must be a finite number"),
        ({"alerts": [{"probability": 10}]}, r"alerts\[0\].probability"),
        ({"alerts": [{"name": "a"}, {"name": "a"}]}, "'a' is taken"),
        ({"horizon": 50, "alerts": [{"within": 50}]}, "would always fire"),
        ({"name": "a/b"}, "no slash"),
        ({"channels": {"health": ["a"], "covariates": ["A"]}}, "listed twice"),
        ({"channels": {"health": ["a", "b"]}, "failure": {"threshold": 0}}, "exactly one channel"),
    ],
)
def test_a_mistake_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        parse_config(settings)


def test_resolved_settings_read_back_the_same():
    assert parse_config(config_to_settings(fitted().config)) == fitted().config


def test_an_edited_horizon_and_threshold_take_effect():
    def median(**settings):
        return last_forecast(run(edited(fitted(), **settings), margins(count=100)))["rul"]["p50"]

    assert median(horizon=50) == 50
    assert median(failure={"threshold": 20.0}) < median() - 50


@pytest.mark.parametrize("settings", [{"model": "growth"}, {"channels": {"health": ["egt"]}}])
def test_an_edit_that_needs_a_new_fit_says_so(settings):
    with pytest.raises(InputError, match="run `rulstream fit` again"):
        edited(fitted(), **settings)
