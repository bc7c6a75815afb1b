"""Regenerate the tables of docs/planning.md: `python -m benchmarks.planning [DATA_SET | shop ...]`."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.accuracy import data_file
from benchmarks.pages import asked_for, update_rows
from benchmarks.planning import removal, shop
from prognostics.decisions.costs import Costs
from streams.core.config import REMOVE_RULE, AlertRule, FleetConfig
from streams.files.histories import read_history
from streams.files.logbooks.entries import LogFiles

PAGE = "planning.md"
DATA_SETS = {
    **{name: f"cmapss/train_{name}.txt" for name in ("FD002", "FD001", "FD003")},  # The slowest goes first.
    "Severson": "severson_cells.csv",
    "Azure": "azure/daily_errors.csv",
}
_SEEDS, _UNITS, _WEEKS, _FLEETS = range(3), 60, 104, 30

Tables = dict[str, list[list[str]]]


def on_data_set(name: str) -> Tables:
    logs = [[data_file(f"azure/{log}.csv")] for log in ("failures", "maint", "machines")] if name == "Azure" else []
    table = read_history(data_file(DATA_SETS[name]), FleetConfig(), LogFiles(*logs))
    kept, rows = removal.held_out(table.logs, table.names, FleetConfig()), []
    for lead in (10, 0) if name == "Azure" else (10,):  # Its warnings come a day ahead.
        found = removal.over_foresight(kept, Costs(10, 1, lead))
        rows.append([name, str(lead), *(f"{found[policy]:.1%}" for policy in ("failure", "age", "rule", "remove"))])
    behind = 100 * removal.behind_best_rule(kept)
    tail = [f"{removal.early_failures(kept, level):.2%}" for level in (0.001, 0.01, 0.05)]
    return {"remove": rows, "grid": [[name, f"{behind.mean():.1f}", f"{behind.max():.1f}", *tail]]}


def in_the_shop() -> Tables:
    pools = [shop.pool(seed, 150) for seed in _SEEDS]

    def cost(rule: str | None, slots: int) -> str:
        costs = [shop.cost_over_foresight(own, rule, _UNITS, slots, _WEEKS, seed) for seed, own in enumerate(pools)]
        return f"{np.mean(costs):.0%}"

    rows = [[str(slots), *(cost(rule, slots) for rule in (REMOVE_RULE, AlertRule().name, None))] for slots in (4, 5, 6)]
    held = [each for own in pools for seed in range(_FLEETS) for each in shop.months_held(own, 100, seed)]
    replay, plan = shop.seconds_to_replay_and_plan()
    return {
        "shop": rows,
        "checks": [
            ["Months that the 90% interval held", f"{np.mean(held):.1%} of {len(held)}"],
            ["Planning 2,000 units over 26 weeks", f"{plan:.1f} s"],
            ["Replaying 50 readings of each", f"{replay:.1f} s"],
        ],
    }


def measured(name: str) -> Tables:
    return in_the_shop() if name == "shop" else on_data_set(name)


def main() -> None:
    with ProcessPoolExecutor() as processes:
        for tables in processes.map(measured, asked_for([*DATA_SETS, "shop"])):
            for table, rows in tables.items():
                update_rows(PAGE, table, rows)
                print(table, *rows, sep="\n", flush=True)


if __name__ == "__main__":
    main()
