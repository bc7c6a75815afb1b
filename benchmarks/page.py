"""The fleet page and the metrics with 10,000 units: the table of docs/page.md. Needs Chromium."""

import itertools
import time
from collections.abc import Callable
from statistics import median

import msgspec
from playwright.sync_api import sync_playwright
from prometheus_client import REGISTRY

from benchmarks.speed.timing import cpu_seconds
from prognostics.simulation.scenarios import simulate
from streams.core.edit import Outcome
from streams.core.events import RulEvent
from streams.core.messages import Message
from streams.core.observer import Steps
from streams.metrics.fleet import FleetMetrics
from streams.offline.replay import Replay, log_messages
from streams.offline.simulated import fit_simulated
from streams.web import views
from streams.web.access import Access
from streams.web.board import Board
from streams.web.export import units_csv
from streams.web.server import serve_page
from streams.web.track import MAX_POINTS
from tests.browser import launch

NAMES = [f"ESN-{number}" for number in range(10_000)]


def main() -> None:
    fleet = fit_simulated(simulate("steady"), "trent", model="linear")
    driver, log = Replay([fleet]), simulate("steady", units=1, seed=1, life=600).logs[0]
    steps = [(message, driver.apply(message)) for message in log_messages(log, fleet.health, fleet)]
    board = fill_board([event for _, outcome in steps for event in outcome.events if isinstance(event, RulEvent)])
    measure_answers(board)
    measure_browser(board)
    measure_metrics(FleetMetrics([fleet]), *steps[-1])


def fill_board(forecasts: list[RulEvent]) -> Board:
    """Each unit replays a different stretch of one life, long enough to fill its track."""
    board, before, start = Board(), resident_bytes(), time.process_time()
    board.report("live")
    stretches = len(forecasts) - MAX_POINTS
    for flight, (number, name) in itertools.product(range(MAX_POINTS), enumerate(NAMES)):
        board.add(msgspec.structs.replace(forecasts[flight + number * 37 % stretches], unit=name), time.time())
    show("Taking in an event, once decoded", (time.process_time() - start) / (MAX_POINTS * len(NAMES)) * 1e6, "µs")
    show("Memory, with every history full", (resident_bytes() - before) / 1e6, "MB")
    return board


def measure_answers(board: Board) -> None:
    now, query = time.time(), views.Query()
    refresh = cpu_seconds(lambda: msgspec.json.encode([views.status(board, now), views.rows(board, query, now)]))
    show("Answering one refresh of the list", refresh * 1e3, "ms")
    export = cpu_seconds(lambda: units_csv(views.rows(board, query, now, paged=False)[1]))
    show("Exporting every unit", export * 1e3, "ms")


def measure_browser(board: Board) -> None:
    with serve_page(board, Access(port=0)) as address, sync_playwright() as playwright:
        page = launch(playwright).new_page()

        def waited(action: Callable[[], object], condition: str) -> float:
            start = time.perf_counter()
            action()
            page.evaluate(f"async () => {{ while (!({condition})) await new Promise(requestAnimationFrame); }}")
            return (time.perf_counter() - start) * 1e3

        rows = "document.querySelectorAll('#rows tr').length"
        rounds = [
            (
                waited(lambda: page.goto(address), f"{rows} === 50"),
                waited(lambda: page.fill("#search", NAMES[-1]), f"{rows} === 1"),
                waited(lambda: page.click("#rows a"), "document.querySelector('#rul-chart .trace')"),
            )
            for _ in range(5)
        ]
    actions = "Opening the list", "A search", "Opening a unit, Plotly's loading included"
    for action, times in zip(actions, zip(*rounds, strict=True), strict=True):
        show(f"{action}, in Chromium", median(times), "ms")


def measure_metrics(metrics: FleetMetrics, message: Message, outcome: Outcome) -> None:
    messages = [msgspec.structs.replace(message, unit=name) for name in NAMES]

    def count_a_batch() -> None:
        steps = Steps()
        for each in messages:
            steps.add(each, outcome, 1e-4)
        metrics.stepped(0, message.fleet, steps)

    show("Counting a step in a worker's metrics", cpu_seconds(count_a_batch) / len(NAMES) * 1e6, "µs")
    show("A scrape of the metrics", cpu_seconds(metrics.exposition) * 1e3, "ms")


def resident_bytes() -> float:
    return REGISTRY.get_sample_value("process_resident_memory_bytes") or 0.0


def show(what: str, figure: float, unit: str) -> None:
    print(f"| {what} | {float(f'{figure:.2g}'):g} {unit} |", flush=True)


if __name__ == "__main__":
    main()
