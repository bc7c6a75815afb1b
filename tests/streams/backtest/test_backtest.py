import json

import numpy as np
import pytest
from msgspec import UNSET
from msgspec.structs import replace

from prognostics.distribution import LEVELS
from prognostics.errors import InputError
from prognostics.history import Log, Visit
from prognostics.simulation.scenarios import simulate
from streams.core.config import AlertRule, parse_config
from streams.core.events import RulEvent
from streams.core.fleet import Fleet
from streams.offline.backtest.figures import figures
from streams.offline.backtest.folds import HeldOut
from streams.offline.backtest.held_out import Course, KnownLife, course_of
from streams.offline.backtest.run import backtest
from streams.offline.backtest.tables import reliability_plot
from streams.offline.fitting import fit_fleet
from streams.offline.replay import Replay
from streams.offline.simulated import fit_simulated, simulated_config, simulated_payloads

FLEET = simulate("steady", units=6, life=50)
CONFIG = simulated_config(FLEET, "fleet", model="linear")
NAMES = FLEET.health


def cut(log, rows):
    return replace(log, cycles=log.cycles[:rows], values=log.values[:rows], censored=True)


def test_every_unit_is_scored_once_at_each_share_of_its_life():
    result = backtest(FLEET.logs, NAMES, CONFIG, folds=3)
    linear, age = result.models
    assert (linear.model, age.model, linear.forecasts, result.failed_lives) == ("linear", "age", 24, 6)
    assert linear.crps < age.crps
    courses = {course.life.unit: course for course in result.courses["linear"]}
    for truth in FLEET.truth:
        course = courses[truth.unit]
        assert course.end == pytest.approx(truth.failure, abs=2)
        assert {share: course.ages[row] for share, row in course.checks.items()} == {
            share: int(share * course.end + 1e-9) for share in (0.3, 0.5, 0.7, 0.9)
        }


def test_a_held_out_units_future_has_no_say_in_its_forecasts():
    def early_forecasts(logs):
        courses = backtest(logs, NAMES, CONFIG, folds=2).courses["linear"]
        return next(course for course in courses if course.life.unit == logs[0].unit).quantiles[:20]

    first, *others = FLEET.logs
    hastened = replace(first, values=first.values - np.maximum(first.cycles - 25, 0)[:, None])
    assert (early_forecasts([hastened, *others]) == early_forecasts(FLEET.logs)).all()


def test_a_test_set_scores_the_very_events_of_a_frozen_replay():
    live = simulate("steady", units=5, life=50, seed=1)
    live = replace(live, logs=[cut(log, 10 + 5 * place) for place, log in enumerate(live.logs)])
    truth = {each.unit: each.failure - log.cycles[-1] for each, log in zip(live.truth, live.logs, strict=True)}
    replay = Replay([fit_simulated(FLEET, "fleet", model="linear", horizon=30)], frozen=True)
    events = [event for payload in simulated_payloads(live, "fleet") for event in replay.feed(payload)]
    last = {event.unit: event.rul for event in events if isinstance(event, RulEvent)}

    result = backtest(FLEET.logs, NAMES, CONFIG, cap=30, test=HeldOut(live.logs, NAMES, truth)).summary()
    assert max(truth.values()) > 30
    errors = [last[unit].mean - min(rul, 30) for unit, rul in truth.items()]
    assert result["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert result["width"] == pytest.approx(np.mean([rul.p95 - rul.p05 for rul in last.values()]))


def test_lives_after_an_overhaul_are_scored_from_their_own_start():
    logs = [
        Log(
            one.unit,
            np.append(one.cycles, one.cycles[-1] + other.cycles),
            np.vstack([one.values, other.values]),
            (Visit(one.cycles[-1] + 1, "overhaul"),),
        )
        for one, other in zip(FLEET.logs[:3], FLEET.logs[3:], strict=True)
    ]
    result = backtest(logs, NAMES, CONFIG)
    assert (result.folds, result.failed_lives + result.censored_lives) == (3, 6)
    assert sum(course.life.start > 0 for course in result.courses["linear"]) == 3
    assert result.models[0].relative_error < 0.08


def test_a_fleet_with_no_failure_gets_no_error_and_is_told_why():
    result = backtest([cut(log, 20) for log in FLEET.logs], NAMES, CONFIG, folds=2)
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    assert (summary["rmse"], summary["outlived"], summary["censored_lives"]) == (None, 0, 6)
    assert any("no error can be measured" in note for note in summary["notes"])


def test_figures_of_forecasts_worked_by_hand():
    def course(failure, median, alerted):
        quantiles = median + 20 * (LEVELS[None] - 0.5)
        return Course(KnownLife("u", 0.0, 80.0, failure), np.array([50.0]), quantiles, {0.5: 0}, alerted)

    courses = [
        course(100.0, 55.0, {"soon": 70.0}),
        course(80.0, 10.0, {"soon": 80.0}),
        course(None, 15.0, {"soon": 9.0}),
    ]
    found = figures("m", [], courses, [AlertRule("soon", 20.0)], np.inf, whole_lives=True)
    assert found.rmse == pytest.approx(np.sqrt((5**2 + 20**2) / 2))
    assert (found.relative_error, found.bias, found.width) == pytest.approx((0.15, -0.1, 18))
    assert (found.coverage, found.alpha_lambda, found.outlived, found.prognostic_horizon) == (0.5, 0.5, 1, 25)
    (alert,) = found.alerts
    assert (alert.failures, alert.missed_failures, alert.lead_time, alert.alerts_on_censored) == (2, 1, 30, 1)
    assert alert.life_thrown_away == pytest.approx(30 / 180)


def test_risks_and_false_alerts_worked_by_hand():
    def course(failure, risks, firings):
        ages = np.arange(1.0, len(risks) + 1)
        quantiles, life = np.ones((len(ages), len(LEVELS))), KnownLife("u", 0.0, len(ages), failure)
        return course_of(life, ages, quantiles, {"soon": np.array(risks)}, [(age, "soon") for age in firings], [])

    courses = [
        course(5.0, [0.0, 0.0, 0.3, 0.9, 1.0], [3]),  # The reading at the failure is not judged.
        course(None, [0.3, 0.0, 0.0, 0.0, 0.9, 0.9], [1, 5]),  # Nor are the last two here.
        course(9.0, [], []),
    ]
    (alert,) = figures("m", [], courses, [AlertRule("soon", 2.0)], np.inf, whole_lives=True).alerts
    assert (alert.failures, alert.missed_failures, alert.warned_within_span) == (2, 1, 1)
    assert (alert.false_alerts, alert.false_readings) == (1, 1)
    assert alert.brier_skill == pytest.approx(1 - (0.7**2 + 0.1**2 + 0.3**2) / 8 / (2 / 8 * 6 / 8))
    bands = [(band.readings, band.stated, band.observed) for band in alert.reliability]
    assert bands == [(5, 0, 0), (2, 0.3, 0.5), (1, 0.9, 1)]
    assert reliability_plot(alert)[1] == "  stated  30.0%, failed  50.0%  ######|###...........  of 2 readings"


def test_with_few_readings_the_alert_spans_two_gaps_and_an_unseen_failure_is_missed():
    hours = np.arange(0.0, 1001, 100)
    logs = [Log(f"u{life}", hours, (1 - hours / life)[:, None]) for life in (60, 420, 450, 480, 510, 540, 570)]
    config = parse_config({"model": "linear", "failure": {"threshold": 0}})
    result = backtest(logs, ["x"], config, folds=2)
    (alert,) = result.models[0].alerts
    assert (alert.within, result.failed_lives, alert.failures, alert.missed_failures) == (200, 7, 7, 1)

    earlier = replace(fit_fleet(logs, ["x"], config).prior, least_span=UNSET)
    assert Fleet(config, earlier).rules[0][1] < 60


@pytest.mark.parametrize(
    ("logs", "options", "message"),
    [
        (FLEET.logs[:1], {}, "two or more"),
        (FLEET.logs, {"folds": 1}, "2 folds"),
        (FLEET.logs, {"cap": float("nan")}, "positive"),
        (FLEET.logs, {"test": HeldOut(FLEET.logs[:1], NAMES, {})}, "ESN-1001"),
        (FLEET.logs[:2], {"test": HeldOut(FLEET.logs[:1], ["other"], {"ESN-1001": 0})}, "lacks channels.*tgt_margin"),
    ],
)
def test_what_cannot_be_backtested_is_refused_with_the_reason(logs, options, message):
    with pytest.raises(InputError, match=message):
        backtest(logs, NAMES, CONFIG, **options)
