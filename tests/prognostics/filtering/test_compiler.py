"""A compiled law is held to NumPy, and one that might differ is left to it."""

import copy
import math

import numpy as np
import pytest

from examples.paris_law import ParisLaw
from prognostics.filtering.compiler.elementary import FUNCTIONS
from prognostics.filtering.compiler.machine_code import loop_of
from prognostics.filtering.compiler.tracing import trace
from prognostics.filtering.simulator import Simulator
from prognostics.history import Reading
from prognostics.model import Setup
from prognostics.physics.battery import Battery
from prognostics.physics.creep import Creep
from tests.prognostics.filtering.drift import Drift

ODD = [0.0, -0.0, 1.0, -1.0, 2.0, -2.0, 3.0, -3.0, 0.5, -0.5, 1e-310, 1e-20, 800.0, -800.0, np.inf, -np.inf, np.nan]
ONE_STEP = np.zeros(1, np.int64), np.ones(1)
RNG, LOG, GAIN = np.random.default_rng(0), [], 1.0


def in_numpy(kind):
    return type(kind.__name__, (kind,), {"propagate": lambda self, *steps: kind.propagate(self, *steps)})


def drift(law, **members):
    """With `law(self, unit, span)` as the rise in a step."""

    def transition(self, unit, span):
        return {"level": unit.level + law(self, unit, span)}

    return type("Own", (Drift,), {"transition": transition, "threshold": 20.0, **members})


def forecast(model):
    return model.predict(model.start(seed=3)).quantiles


def fitted(kind, **options):
    return kind.fit([], Setup(1e6, options={kind.name: {"particles": 150, **options}}))


def compiled_function(function, *arguments):
    class Law(Drift):
        def transition(self, unit, span):
            return {"level": 1.0 * function(*[unit.level, unit.rate][: len(arguments)])}

    values = np.array([arguments[0], arguments[-1]])
    loop_of(trace(object.__new__(Law)))(values, np.empty((0, values.shape[1])), *ONE_STEP)
    return values[0]


@pytest.mark.parametrize("name", [*FUNCTIONS, "sqrt", "floor", "rint", "copysign", "absolute", "not_equal"])
def test_a_function_is_numpys_for_usual_and_odd_arguments(name):
    function, rng = getattr(np, name), np.random.default_rng(0)
    usual = rng.choice([-1, 1], (function.nin, 5000)) * 10 ** rng.uniform(-6, 2 / function.nin, (function.nin, 5000))
    arguments = np.hstack([usual, np.reshape(np.meshgrid(*[ODD] * function.nin), (function.nin, -1))])
    with np.errstate(all="ignore"):
        expected = 1.0 * function(*arguments)
    # An exponential is as good as its argument, which for the largest floats is 700 times as coarse as they are.
    tolerance = 700 * 2.0**-52 if name == "power" else 3e-14
    np.testing.assert_allclose(compiled_function(function, *arguments), expected, rtol=tolerance, atol=2e-308)


@pytest.mark.parametrize("exponent", [0, 1, 0.5, -1, 2, 5, -6, 17, 2.5])
def test_a_constant_power_is_numpys(exponent):
    bases = np.array([*ODD, 0.37, -1.9])
    with np.errstate(all="ignore"):
        expected = bases**exponent
    np.testing.assert_allclose(compiled_function(lambda x: x**exponent, bases), expected, rtol=3e-14, atol=2e-308)


@pytest.mark.parametrize(
    ("kind", "health", "loads"),
    [(Creep, 0.02, []), (Creep, 0.02, [1105.0, 2990.0]), (Battery, 19.0, [30.0]), (ParisLaw, 9.6, [])],
)
@pytest.mark.parametrize("predictor", ["monte-carlo", "fosm"])
def test_a_filter_step_and_forecast_are_those_of_numpy(kind, health, loads, predictor):
    def run(model):
        cloud = model.update(model.start(), Reading(6.5 * kind.step, np.array([health]), np.array(loads)))
        return cloud.particles, model.predict(cloud).quantiles

    model = fitted(kind, predictor=predictor)
    assert model.simulator.obstacle is None
    for found, expected in zip(run(model), run(fitted(in_numpy(kind), predictor=predictor)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("law", [lambda self, unit, span: unit.gust, lambda self, unit, span: np.log1p(unit.gust)])
def test_the_loop_brackets_the_first_crossing_of_a_margin_that_wanders_or_is_no_number(law):
    rng, kind = np.random.default_rng(0), drift(law)
    values, steps = rng.normal(18, 2, (2, 101)), (rng.normal(0, 0.6, (1, 150)), rng.integers(50, size=20), np.ones(20))
    with np.errstate(all="ignore"):
        found, expected = (
            Simulator(object.__new__(own), {}).propagate(values.copy(), *steps) for own in (kind, in_numpy(kind))
        )
    assert len(set(found[0])) > 5
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_what_is_worked_out_once_a_draw_serves_only_its_own_bank_and_inputs():
    ours, plain = (fitted(kind).simulator for kind in (Creep, in_numpy(Creep)))
    for count, speed in (70, 3000.0), (130, 3000.0), (130, 3100.0), (1, 3000.0):
        values = ours.values(np.zeros((2, count)), {ours.names.index("speed"): speed})
        np.testing.assert_allclose(ours.lives(values, 0.0, 1e4, 1), plain.lives(values, 0.0, 1e4, 1), rtol=1e-11)


def in_place(self, unit, span):
    rise = unit.rate * span
    alias, half = rise, span / 2
    whole = half
    alias += unit.gust * span
    whole *= 2
    return rise * half * 2 / whole


def in_substeps(self, unit, span):
    return sum(self.pace(unit) * span * weight for weight in self.weights)


def counting(self, unit, span):
    self.calls += 1
    return unit.rate * span


def changing_a_parameter(self, unit, span):
    rate = unit.rate
    rate *= 1.01
    return rate * span


def forgiving(self, unit, span):
    try:
        return math.fabs(unit.rate) * span
    except Exception:
        return unit.rate * span


@pytest.mark.parametrize(
    "kind",
    [
        drift(in_place),
        drift(in_substeps, weights=(0.25, 0.75), pace=staticmethod(lambda unit: unit.rate + unit.gust)),
        drift(lambda self, unit, span: np.where((unit.level > 5) & ~(unit.gust <= 0), 2, unit.rate) * span),
        drift(lambda self, unit, span: np.clip(unit.gust, -0.1, None) + (unit.rate > 1) * span + math.sqrt(2)),
        drift(lambda self, unit, span: unit.rate * self.gain, gain=property(lambda self: self.step * GAIN)),
        drift(in_place, sensor_noise=(1, 1), observe=lambda self, unit: np.array([unit.level, unit.rate])),
        drift(in_place, sensor_noise=(1, 1), observe=lambda self, unit: np.stack([unit.level, unit.rate])),
        drift(in_place, margin=lambda self, unit: 20 - unit.level * unit.rate),
    ],
)
def test_a_users_ways_of_writing_are_compiled(kind):
    model = fitted(kind)
    assert model.simulator.obstacle is None
    np.testing.assert_allclose(forecast(model), forecast(fitted(in_numpy(kind))), rtol=1e-11)


@pytest.mark.parametrize(
    ("law", "obstacle"),
    [
        (lambda self, unit, span: unit.rate * (span if span < 100 else 100), "branches on a value"),
        (lambda self, unit, span: unit.rate * math.exp(-span), "Python number"),
        (lambda self, unit, span: unit.rate * span * (1 if unit.level.max() < 10 else 2), "uses max"),
        (lambda self, unit, span: unit.rate[0] * span, "more with an array"),
        (lambda self, unit, span: np.array([unit.rate])[0][0] * span, "another answer"),
        (lambda self, unit, span: np.interp(unit.level, [0, 20], [1, 2]) * span, "uses np.interp"),
        (lambda self, unit, span: np.arctan(unit.rate) * span, "uses arctan"),
        (lambda self, unit, span: 1.0 + ((unit.level > 10) + (unit.level > 15)), "numbers and tests"),
        (lambda self, unit, span: unit.rate * np.float32(0.7), "uses np.float32"),
        (lambda self, unit, span: unit.rate * (1 + isinstance(unit.rate, np.ndarray)), "uses isinstance"),
        (lambda self, unit, span: unit.rate * self.table["gain"], "uses table"),
        (lambda self, unit, span: unit.rate + 0 * RNG.normal(), "uses RNG"),
        (lambda self, unit, span: LOG.append(span) or unit.rate, "uses LOG"),
        (counting, "sets an attribute"),
        (changing_a_parameter, "in place"),
        (forgiving, "handles exceptions"),
    ],
)
def test_what_might_compile_to_something_else_runs_in_numpy_and_says_why(law, obstacle):
    kind = drift(law, calls=0, table={"gain": 1.0})
    model, plain = fitted(kind), fitted(in_numpy(kind))
    assert obstacle in model.describe()[-1]
    assert forecast(model).tolist() == forecast(plain).tolist()
    assert model.calls == plain.calls


def test_a_setting_that_changes_later_is_followed(monkeypatch):
    model = fitted(drift(lambda self, unit, span: unit.rate * span * GAIN * self.gain, gain=1.0))
    first = forecast(model)
    assert model.simulator.obstacle is None
    for place, name in (globals(), "GAIN"), (vars(model), "gain"):
        with monkeypatch.context() as patch:
            patch.setitem(place, name, 2.0)
            np.testing.assert_allclose(forecast(model), first / 2)
    monkeypatch.setattr(type(model), "gain", 4.0)
    np.testing.assert_allclose(forecast(model), first / 4)


def test_a_subclass_of_a_built_in_model_is_run_by_its_own_law():
    class Quicker(Creep):
        def transition(self, unit, span):
            return super().transition(unit, 2 * span)

    model = fitted(Quicker)
    assert model.simulator.obstacle is None
    assert model.filter.typical_life == pytest.approx(fitted(Creep).filter.typical_life / 2, rel=0.02)


def test_a_model_can_be_copied():
    model = fitted(ParisLaw)
    assert forecast(copy.deepcopy(model)).tolist() == forecast(model).tolist()


def test_nothing_is_compiled_once_a_model_is_made():
    model = fitted(Creep)
    before = loop_of.cache_info()
    for loads in [], [1105.0]:
        model.predict(model.update(model.start(), Reading(50.0, np.array([0.03]), np.array(loads))))
    assert loop_of.cache_info() == before


@pytest.mark.parametrize(("rows", "draws", "offset"), [(1, 10, 0), (2, 9, 0), (2, 10, 1), (2, 10, -1)])
def test_the_loop_reads_nothing_outside_its_arrays(rows, draws, offset):
    simulator = Simulator(fitted(Drift), {})
    with pytest.raises(ValueError, match="do not fit"):
        simulator.propagate(np.ones((rows, 10)), np.ones((1, draws)), np.array([offset]), np.ones(1))
