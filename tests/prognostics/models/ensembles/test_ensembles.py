import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from benchmarks.reproduce.creep import histories
from prognostics.distribution import LEVELS
from prognostics.errors import InputError
from prognostics.history import History
from prognostics.model import Estimate, Setup
from prognostics.models.ensembles.bootstrap_fleet import BootstrapFleet
from prognostics.models.ensembles.bootstrap_unit import BootstrapUnit
from prognostics.models.ensembles.intervals import fit_variance, powers, student_rul
from prognostics.models.ensembles.kalman import KalmanEnsemble
from prognostics.simulation.physical import creep_fleet
from tests.prognostics.contract import ModelContract, assert_sound, state_after

pytestmark = pytest.mark.filterwarnings("error")

KINDS = [BootstrapFleet, BootstrapUnit, KalmanEnsemble]
SETUP = Setup(1e4, 1.5, "up")
*KNOWN, BLADE = histories(creep_fleet(units=21, seed=1))


def forecast(model, history, count=50):
    *_, state = model.follow(replace(history, ages=history.ages[:count], health=history.health[:count]))
    return model.predict(state)


def line(rate, ages, life=None):
    return History("u", ages, (100 - rate * ages)[:, None], life)


@pytest.fixture(scope="module", params=KINDS)
def model(request):
    return request.param.fit(KNOWN, SETUP)


class TestContract(ModelContract):
    @pytest.fixture
    def history(self):
        return BLADE


def test_neither_units_nor_direction_matter(model):
    def recast(life):
        return replace(life, ages=life.ages * 2**20, health=7 - life.health / 1000, life=life.life * 2**20)

    other = type(model).fit([recast(life) for life in KNOWN], Setup(1e4 * 2**20, 7 - 1.5e-3, "down"))
    # The Kalman ensemble's draws are keyed by age, so they differ.
    tolerance = 0.15 if isinstance(model, KalmanEnsemble) else 0.02
    for level in (0.25, 0.5, 0.75):
        recast_life = forecast(other, recast(BLADE), 60).quantile(level) / 2**20
        assert recast_life == pytest.approx(forecast(model, BLADE, 60).quantile(level), rel=tolerance)


def test_without_a_threshold_failure_is_where_the_histories_end(model):
    assert type(model).fit(KNOWN, Setup(1e4)).failure_level == pytest.approx(1.5, abs=0.02)


def test_censored_lives_are_not_taken_for_short_ones(model):
    cut = [replace(life, ages=life.ages[:45], health=life.health[:45], life=None) for life in KNOWN[2:]]
    censored = type(model).fit([*KNOWN[:2], *cut], SETUP)
    assert forecast(censored, BLADE, 10).mean == pytest.approx(forecast(model, BLADE, 10).mean, rel=0.06)


def test_a_wash_adds_the_life_that_it_gave_back(model):
    def washed(life):
        return replace(life, health=life.health - 0.5 * (life.ages >= life.ages[45])[:, None], level_moves=(45,))

    censored = [replace(washed(life), life=None) for life in KNOWN]
    for fitted in (model, type(model).fit(censored, SETUP)):
        gained = forecast(fitted, washed(BLADE), 47).mean - forecast(model, BLADE, 47).mean
        assert gained == pytest.approx(0.5 / 1.5 * BLADE.life, rel=0.25)


@pytest.mark.parametrize("kind", KINDS)
def test_perfect_lines_give_the_exact_life(kind):
    ages = np.arange(1.0, 101)
    fitted = kind.fit([line(1, ages, 100.0)] * 3, Setup(1e4, 0.0))
    rul = forecast(fitted, line(1, ages), 70)
    assert (rul.quantile(0.05), rul.quantile(0.95)) == pytest.approx((30, 30), abs=0.01)


@pytest.mark.parametrize("kind", [BootstrapUnit, KalmanEnsemble])
def test_fast_wear_is_followed(kind):
    ages = np.arange(1.0, 201)
    fitted = kind.fit([line(rate, ages[: int(100 / rate)], 100 / rate) for rate in (0.5, 0.55, 0.6)], Setup(1e4, 0.0))
    faulty = replace(line(0.5, ages), health=(100 - 0.5 * ages - np.maximum(ages - 100, 0))[:, None], fast_from=100)
    assert forecast(fitted, faulty, 115).mean == pytest.approx(27.5 / 1.5, rel=0.15)


def test_a_unit_that_does_not_wear_or_heals_is_survived(model):
    for health in (BLADE.health * 0, -BLADE.health, BLADE.health * 0 + 1.5):
        assert_sound(model, state_after(model, replace(BLADE, health=health), 60))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("lives", "setup", "message"),
    [
        ([replace(life, health=life.health.repeat(2, axis=1)) for life in KNOWN], SETUP, "one health channel"),
        ([replace(life, life=None) for life in KNOWN], Setup(1e4), "Give a threshold"),
        ([replace(life, health=life.health * 0) for life in KNOWN], SETUP, "moves towards failure"),
        (KNOWN, Setup(1e4, 1.5, "down"), "direction"),
    ],
)
def test_a_fleet_that_it_does_not_suit_is_refused(kind, lives, setup, message):
    with pytest.raises(InputError, match=message):
        kind.fit(lives, setup)


def test_what_each_needs_in_place_of_a_history():
    left = BLADE.life - BLADE.ages[49]
    assert forecast(BootstrapUnit.fit([], SETUP), BLADE).mean == pytest.approx(left, rel=0.2)
    assert forecast(BootstrapUnit.fit([], SETUP), BLADE, 2).note == "the readings show no rate of wear yet"
    estimated = KalmanEnsemble.fit([], replace(SETUP, estimate=Estimate(2400)))
    assert forecast(estimated, BLADE).mean == pytest.approx(left, rel=0.25)
    with pytest.raises(InputError, match="estimate"):
        KalmanEnsemble.fit([], SETUP)
    with pytest.raises(InputError, match="2 or more lives"):
        BootstrapFleet.fit(KNOWN[:1], SETUP)


@pytest.mark.parametrize("kind", [BootstrapFleet, BootstrapUnit])
def test_the_variance_passes_from_the_process_to_the_sensor_over_a_life(kind):
    fitted = kind.fit(KNOWN, SETUP)
    young, old = (forecast(fitted, BLADE, count).shares for count in (30, len(BLADE.ages)))
    assert sum(young.values()) == pytest.approx(1)
    assert young["process"] + young["model"] > 0.9
    assert old["sensor"] > 0.5


def test_the_interval_is_a_student_t_cut_off_at_zero():
    peer = stats.t(25, 10, 8)
    np.testing.assert_allclose(student_rul(10, 64, 25).quantiles, peer.isf((1 - LEVELS) * peer.sf(0)), rtol=1e-6)


def test_a_growing_variance_is_recovered_from_squared_errors():
    rng = np.random.default_rng(0)
    terms = powers(rng.uniform(0, 1, 20_000))
    squares = terms @ [1, 0, 100] * rng.standard_normal(20_000) ** 2
    np.testing.assert_allclose(terms @ fit_variance(terms, squares, np.ones(20_000)), terms @ [1, 0, 100], rtol=0.15)


def test_the_kalman_ensemble_is_the_filter_of_the_papers_matrices():
    fitted = KalmanEnsemble.fit(KNOWN, replace(SETUP, options={"kalman-ensemble": {"block": 750.0}}))
    before, after = (state_after(fitted, BLADE, count) for count in (60, 61))
    rates, ages, strain = after.rates[after.rates > 0], BLADE.ages[:61], BLADE.health[:61, 0]
    forecasts = (1.5 - strain[-1]) / rates
    noise = np.diag([np.mean((ages[-1] + (strain - strain[-1]) / rate - ages) ** 2) for rate in rates])
    expected, variance, observe = before.expected - 30, before.variance + 0.1 * 30**2, np.ones((len(rates), 1))
    gain = variance * observe.T @ np.linalg.inv(variance * observe @ observe.T + noise)
    assert after.expected == pytest.approx(expected + (gain @ (forecasts - expected)).item())
    assert after.variance == pytest.approx((1 - gain @ observe).item() * variance)


def test_the_kalman_ensemble_grows_by_the_block_unless_told_not_to():
    for grow, members in ((True, 20), (False, 10)):
        fitted = KalmanEnsemble.fit(KNOWN, replace(SETUP, options={"kalman-ensemble": {"block": 450.0, "grow": grow}}))
        assert len(state_after(fitted, BLADE, 61).rates) == members


@pytest.mark.parametrize("kind", [BootstrapFleet, BootstrapUnit, KalmanEnsemble])
def test_a_mistyped_option_gets_its_cure(kind):
    with pytest.raises(InputError, match=rf"options\.{kind.name}\.membrs'\. Did you mean 'members'"):
        kind.fit(KNOWN, replace(SETUP, options={kind.name: {"membrs": 5}}))
