import csv
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from examples.paris_law import ParisLaw
from prognostics.catalogue import model_named
from prognostics.history import History
from prognostics.model import Setup


def test_the_entry_point_in_its_docstring_makes_it_a_model(tmp_path, monkeypatch):
    source = Path(__file__).parents[3] / "examples" / "paris_law.py"
    installed = tmp_path / "cracks-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: cracks\nVersion: 1.0\n")
    line = next(line for line in source.read_text().splitlines() if line.strip().startswith("paris-law ="))
    (installed / "entry_points.txt").write_text("[rulstream.models]\n" + line.strip().replace('"', ""))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(source.parent)
    model = model_named("paris-law").fit([], Setup(1e6))
    assert model.failure_level == 49.8
    assert 2e5 < model.predict(model.start()).quantile(0.5) < 3.5e5


@pytest.mark.data
def test_it_forecasts_virklers_cracks_better_than_their_age_does(data):
    rows = defaultdict(list)
    with (data / "virkler_cracks.csv").open() as file:
        for row in csv.DictReader(file):
            rows[row["unit"]].append((float(row["cycle"]), float(row["crack_mm"])))
    cracks = [History(unit, np.array(path)[:, 0], np.array(path)[:, 1:], path[-1][0]) for unit, path in rows.items()]
    known, unseen = cracks[::4], cracks[1::2]
    model = ParisLaw.fit(known, Setup(1e6))
    usual = np.median([crack.life for crack in known])
    errors, by_age, covered = [], [], []
    for crack in unseen:
        states = list(model.follow(crack))
        for state in (states[int(share * len(states))] for share in (0.3, 0.5, 0.7, 0.9)):
            rul, left = model.predict(state), crack.life - state.age
            errors.append(abs(rul.quantile(0.5) - left) / crack.life)
            by_age.append(abs(max(usual - state.age, 0) - left) / crack.life)
            covered.append(rul.quantile(0.05) <= left <= rul.quantile(0.95))
    assert np.mean(errors) < 0.8 * np.mean(by_age)
    assert np.mean(covered) > 0.75
