"""Runs every study and writes docs/papers.md."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.reproduce import battery, creep, kalman

_PAGE = Path(__file__).parents[2] / "docs" / "papers.md"
_FEWER_BLADES, _FEWER_PARTICLES = 100, 300
_MONTE_CARLO_RUNS = 200_000
_NOISES, _AGES, _LIVES = (0.0, 0.01, 0.02, 0.03), (300, 900, 1500, 2100), (2, 4, 8, 13, 30)
_COEFFICIENTS = (2.7e-4, 3e-4, 3.3e-4, 3.6e-4)
_KALMAN_TABLES = {
    # The method, whether the ensemble grows, and the paper's RMSE and score without noise and with it.
    "III": [
        ("mean-life", False, (11.703, 3.263), (11.703, 3.263)),
        ("single-model", False, (6.241, 0.896), (6.834, 1.014)),
        ("median", False, (6.076, 0.897), (9.167, 5.208)),
        ("weighted-average", False, (5.785, 0.797), (7.397, 1.037)),
        ("kalman", False, (6.128, 0.919), (6.400, 0.862)),
    ],
    "IV": [("single-model", True, (6.078, 0.835), (6.642, 0.946)), ("kalman", True, (5.969, 0.859), (6.126, 0.788))],
}


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def creep_tables() -> dict[str, str]:
    tested, alike = creep.blades(), creep.blades(alike=True)
    cases = {
        "1: `creep`": (creep.case_1(tested), 0.150, 0.663),
        "2: `bootstrap-fleet`, 13 lives": (creep.case_2(tested), 0.172, 0.613),
        "3: `bootstrap-unit`, from day 900": (creep.case_3(tested), 0.170, 0.682),
        "1b: material known": (creep.case_1(alike, inputs=creep.KNOWN_MATERIAL), 0.135, 0.669),
        "2b: all blades of one material": (creep.case_2(alike, alike=True), 0.145, 0.623),
    }
    header = ["case", "error: paper", "ours", "difference", "68% coverage: paper", "ours", "difference", "90%: ours"]
    rows = [
        [
            *(name, error, f"{ours.error:.3f} ± {ours.error_sd:.3f}", f"{ours.error - error:+.3f}"),
            *(cover, ours.cover_68, f"{ours.cover_68 - cover:+.3f}", ours.cover_90),
        ]
        for name, (ours, error, cover) in cases.items()
    ]
    spreads = [[life, paper, f"{creep.irreducible_spread(life):.0f}"] for life, paper in ((1092, 90), (264, 42))]
    timed = [*[ours for ours, _, _ in cases.values()][:2], creep.case_3(tested, first=0)]
    return {
        "table_v": table(["mean life left, days", "standard deviation: paper", "ours"], spreads),
        "table_vi": table(header, rows),
        "by_age": table(
            ["mean error in days, on day", *_AGES],
            [[f"case {case}", *(f"{ours.days_out(age):.0f}" for age in _AGES)] for case, ours in enumerate(timed, 1)],
        ),
    }


def sensitivity_tables() -> dict[str, str]:
    def by_filter(noise: float, coefficient: float) -> float:
        # The filter needs some noise, so it takes a perfect sensor for one ten times as good as the paper's.
        options = {"inputs": creep.with_coefficient(coefficient), "sensor_noise": max(noise, 0.002)}
        return creep.case_1(creep.blades(_FEWER_BLADES, noise=noise), particles=_FEWER_PARTICLES, **options).error

    right = {noise: by_filter(noise, 3e-4) for noise in _NOISES}
    by_noise = [
        ["case 1", *right.values()],
        ["case 2", *(creep.case_2(creep.blades(_FEWER_BLADES, noise=noise), noise=noise).error for noise in _NOISES)],
        ["case 3", *(creep.case_3(creep.blades(_FEWER_BLADES, noise=noise)).error for noise in _NOISES)],
    ]
    wrong = [right[0.02] if each == 3e-4 else by_filter(0.02, each) for each in _COEFFICIENTS]
    by_lives = [creep.case_2(creep.blades(_FEWER_BLADES), lives=lives).error for lives in _LIVES]
    fusions = {
        name: creep.fused(creep.blades(_FEWER_BLADES), coefficient, particles=_FEWER_PARTICLES)
        for name, coefficient in (("20% low", 2.4e-4), ("20% high", 3.6e-4))
    }
    return {
        "by_noise": table(["error, at a sensor noise of", *map(str, _NOISES)], by_noise),
        "by_coefficient": table(
            ["error, with A × 10⁴ taken as", *(f"{each * 1e4:.1f}" for each in _COEFFICIENTS)], [["case 1", *wrong]]
        ),
        "by_lives": table(["error, with so many lives", *_LIVES], [["case 2", *by_lives]]),
        "fusion": table(
            ["the filter's A", *(f"`{name}`" for name in fusions["20% low"]), "fusion / best member"],
            [
                [name, *errors.values(), f"{errors['fusion'] / min(list(errors.values())[:-1]):.2f}"]
                for name, errors in fusions.items()
            ],
        ),
    }


def kalman_tables() -> dict[str, str]:
    def beside(paper: tuple[float, float], ours: tuple[float, float]) -> list[str]:
        return [f"{paper[0]:.2f}", f"{ours[0]:.2f}", f"{ours[0] - paper[0]:+.2f}", f"{paper[1]:.2f}", f"{ours[1]:.2f}"]

    rows = [
        [
            name,
            "yes" if noisy else "no",
            f"`{combine}`",
            *beside(paper[noisy], kalman.errors(combine, noisy=noisy, grow=grow)),
        ]
        for name, methods in _KALMAN_TABLES.items()
        for noisy in (False, True)
        for combine, grow, *paper in methods
    ]
    fractions = [
        [
            f"{fraction:g}",
            *(f"{kalman.errors('kalman', noisy=True, grow=grow, fraction=fraction)[0]:.2f}" for grow in (False, True)),
        ]
        for fraction in (0.5, 5.0)
    ]
    return {
        "kalman": table(
            ["table", "noise", "`combine`", "RMSE: paper", "ours", "difference", "score: paper", "ours"], rows
        ),
        "fractions": table(["`fraction`", "RMSE with noise, Table III", "Table IV"], fractions),
    }


def battery_tables() -> dict[str, str]:
    def points(lives: Iterable[float], form: str = ".0f") -> str:
        return ", ".join(format(life, form) for life in lives)

    rows = []
    for seconds, printed in battery.TABLE_II.items():
        for variation, paper in zip(battery.VARIATIONS, printed, strict=True):
            curve = battery.Discharge(seconds, variation).by_inverse_form()
            lives = curve.lives if curve.converged else np.full(3, np.nan)
            rows.append(
                [
                    seconds,
                    f"{variation:.2f}",
                    points(paper),
                    points(lives),
                    points(lives - paper, "+.0f"),
                    points(curve.runs),
                ]
            )
    new = battery.Discharge(0, 0.05)
    curve, sampled = new.by_inverse_form(), new.by_monte_carlo(_MONTE_CARLO_RUNS)
    against = [
        ["inverse FORM", points(curve.lives, ".1f")],
        [f"Monte Carlo, {_MONTE_CARLO_RUNS:,} runs", points(sampled, ".1f")],
        ["difference", points(curve.lives / sampled - 1, "+.2%")],
    ]
    return {
        "table_ii": table(["time, s", "CoV", "paper", "ours", "difference", "model runs"], rows),
        "monte_carlo": table(["at time 0 and CoV 0.05", "1, 50 and 99% points, s"], against),
    }


if __name__ == "__main__":
    tables = creep_tables() | sensitivity_tables() | kalman_tables() | battery_tables()
    text = Path(__file__).with_name("page.md").read_text(encoding="utf-8")
    _PAGE.write_text(text.format_map(tables), encoding="utf-8")
    print(f"Wrote {_PAGE}")
