"""Fit a fleet from arrays, check it on held-out units, and forecast a running one. A data frame works the same."""

import numpy as np

import rulstream

# Twenty pumps whose vibration grows until they fail, read every ten hours.
rng = np.random.default_rng(0)
lives = rng.normal(1000, 150, 20)
hours = [np.arange(0, life, 10) for life in lives]
vibration = [np.exp(2 * age / life) + rng.normal(0, 0.1, len(age)) for age, life in zip(hours, lives, strict=True)]
history = {
    "unit": np.repeat([f"pump {number}" for number in range(20)], [len(age) for age in hours]),
    "hours": np.concatenate(hours),
    "vibration": np.concatenate(vibration),
}

fleet = rulstream.fit(history, name="pumps")
print(*fleet.prior.notes, sep="\n")

figures = rulstream.backtest(history, model=fleet.config.model)
print(f"90% intervals held the truth {figures['coverage']:.0%} of the time")

# A pump that is 600 hours into a life of 900.
age = np.arange(0, 601, 10)
running = {"unit": ["pump 20"] * len(age), "hours": age, "vibration": np.exp(2 * age / 900)}
forecasts = [event for event in rulstream.replay(running, fleet) if event["type"] == "rul"]
print("Hours left: {p50:.0f} ({p05:.0f} to {p95:.0f})".format(**forecasts[-1]["rul"]))
