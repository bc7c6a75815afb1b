import json
import subprocess
import sys
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from streams.core.events import DeadLetter
from streams.core.messages import decode
from streams.core.observer import Steps
from streams.metrics import fleet as fleet_module
from streams.metrics.fleet import FleetMetrics
from streams.metrics.server import serve_metrics
from streams.offline.replay import Replay
from tests.services import get, request, tool
from tests.streams.core import test_machines
from tests.streams.fleets import fitted, margins, notice, reading


def observe(metrics, messages, partition=0, fleet=None):
    driver, steps = Replay([fleet or fitted()], frozen=True), Steps()
    for record in messages:
        message = decode(json.dumps(record).encode(), "test", driver.fleets)
        if isinstance(message, DeadLetter):
            metrics.refused(message)
        else:
            steps.add(message, driver.apply(message), 0.001)
    metrics.stepped(partition, *driver.fleets, steps)
    return driver


def samples(metrics, name):
    families = text_string_to_metric_families(metrics.exposition().decode())
    return [sample for family in families for sample in family.samples if sample.name == f"rulstream_{name}"]


def total(metrics, name, **labels):
    return sum(sample.value for sample in samples(metrics, name) if labels.items() <= sample.labels.items())


def test_readings_dead_letters_and_changes_are_counted():
    metrics, flights = FleetMetrics([fitted()]), margins(moves=[(100, 12)], count=150)
    observe(metrics, [*flights, flights[-1] | {"pilot": "x"}, reading(1, 50.0), reading(151, 1e30), {"cycle": 3}])
    outcomes = {outcome: total(metrics, "readings_total", outcome=outcome) for outcome in ("repeated", "too_late")}
    assert (total(metrics, "readings_total"), outcomes) == (153, {"repeated": 1, "too_late": 1})
    assert [total(metrics, "dead_letters_total", reason=reason) for reason in ("too_late", "invalid")] == [1, 1]
    assert total(metrics, "changes_total", kind="maintenance", source="detected") == 1
    assert total(metrics, "ignored_fields_total") == 1
    assert total(metrics, "step_duration_seconds_bucket", le="0.001") == 153
    assert total(metrics, "step_duration_seconds_bucket", le="0.0005") == 0
    assert 130 < total(metrics, "reading_surprise_bucket", le="4.0") < total(metrics, "reading_surprise_count")
    assert total(metrics, "reading_surprise_sum") < 400


def test_gauges_follow_a_partition_from_one_worker_to_another():
    former, heir = FleetMetrics([fitted()], unit_gauges=5), FleetMetrics([fitted()], unit_gauges=5, silent_after=60)
    worn = observe(former, margins(count=1000), partition=1).states["trent/E1"]
    observe(former, [reading(1, 60.0, "new"), reading(1, 60.0, "gone"), notice(2, "retired", "gone")], partition=2)
    former.lagging("sensors", 1, 7)
    former.lagging("sensors", 2, 3)
    assert [total(former, "units", band=band) for band in ("00-05%", "50%+")] == [1, 1]
    assert (total(former, "alerts_firing"), total(former, "consumer_lag_messages")) == (1, 10)

    former.partition_lost(1)
    assert [total(former, name) for name in ("units", "alerts_firing", "consumer_lag_messages")] == [1, 0, 3]
    assert [sample.labels["unit"] for sample in samples(former, "unit_rul_cycles")] == ["new"]

    heir.unit_restored(1, "trent", worn, time.time() - 61)
    heir.partition_restored(1, 0.3)
    assert [total(heir, name) for name in ("units", "alerts_firing", "silent_units", "partitions")] == [1, 1, 1, 1]
    assert total(former, "silent_units") == 0


def test_series_do_not_grow_with_units_or_junk():
    plain, capped = FleetMetrics([fitted()]), FleetMetrics([fitted()], unit_gauges=3)
    lines = plain.exposition().count(b"\n")
    for metrics in plain, capped:
        observe(metrics, [reading(1, 40.0 + number, f"E{number}") for number in range(30)])
        observe(metrics, [reading(1, 1.0) | {"fleet": f"F{number}"} for number in range(30)])
    assert plain.exposition().count(b"\n") == lines
    assert [sample.labels["unit"] for sample in samples(capped, "unit_rul_cycles")] == ["E0", "E1", "E2"]


def test_components_have_families_of_their_own():
    fleet, visit = test_machines.machines(), test_machines.LIVE.maintenance[0]
    metrics, sent = FleetMetrics([fleet]), test_machines.messages(count=int(visit.cycle))
    observe(metrics, sent[:-1], fleet=fleet)
    assert total(metrics, "components", component=visit.component, band="00-05%") == 1
    assert (total(metrics, "components"), total(metrics, "units"), total(metrics, "alerts_firing")) == (2, 1, 1)
    assert total(metrics, "component_alerts_firing", component=visit.component) == 1
    observe(metrics, sent, fleet=fleet)
    assert total(metrics, "component_changes_total", component=visit.component, source="reported") == 1
    assert total(metrics, "component_alerts_firing") == 0


def test_the_prior_has_a_version_and_an_age():
    metrics = FleetMetrics([fitted()])
    metrics.prior_in_use("trent", 7, time.time() - 5000)
    assert total(metrics, "prior_version") == 7
    assert total(metrics, "prior_age_seconds") == pytest.approx(5000, abs=100)


@pytest.mark.prometheus
def test_names_stay_text():
    names = {"<script>", "=1+1", 'a"} 1\nforged_metric{b="\\', "ü\r\x00"}
    metrics = FleetMetrics([fitted()], unit_gauges=10)
    observe(metrics, [reading(1, 50.0, name) for name in names])
    assert {sample.labels["unit"] for sample in samples(metrics, "unit_rul_cycles")} == names
    subprocess.run([tool("promtool"), "check", "metrics"], input=metrics.exposition(), check=True)


def test_health_and_readiness(monkeypatch):
    metrics = FleetMetrics([fitted()])
    with serve_metrics(metrics, "127.0.0.1", 0) as port:

        def statuses():
            return [request(f"http://127.0.0.1:{port}/{path}")[0] for path in ("healthz", "readyz", "other")]

        assert statuses() == [200, 503, 404]
        metrics.ready(True)
        assert statuses() == [200, 200, 404]
        assert "rulstream_ready 1.0" in get(f"http://127.0.0.1:{port}/metrics")
        monkeypatch.setattr(fleet_module, "STALLED_AFTER", 0.0)
        assert statuses()[0] == 503
        with pytest.raises(OSError, match="--metrics-port"), serve_metrics(metrics, "127.0.0.1", port):
            pass


def logged(log_format):
    script = f"""
import logging
from streams.metrics.logs import configure_logs
configure_logs({log_format!r})
logging.getLogger("faust").info("Chatter")
logging.getLogger("streams.kafka").info("Unit %s", "a\\nforged\\x1b[2J", extra={{"partition": 3}})
logging.getLogger("faust").error("Failed", exc_info=ValueError("why"))
"""
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr.splitlines()


def test_json_logs():
    first, second = map(json.loads, logged("json"))
    assert first.pop("time").endswith("Z")
    assert first == {"level": "info", "logger": "streams.kafka", "message": "Unit a\nforged\x1b[2J", "partition": 3}
    assert second["exception"] == "ValueError: why"


def test_a_name_cannot_forge_a_line_of_a_text_log():
    first, _, cause = logged("text")
    assert first.endswith(r"INFO    Unit a\nforged\x1b[2J")
    assert cause == "    ValueError: why"
