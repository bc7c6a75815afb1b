"""Remaining-useful-life forecasts from Python. These names are the whole public interface.

A table is a path, a data frame, a mapping from column names to arrays, or a list of those. Bad input raises
`InputError`, and what the commands would print as a warning about a table comes through `warnings.warn`.
"""

from prognostics.distribution import RulDistribution
from prognostics.errors import InputError
from prognostics.filtering.state_space import StateSpace, Unit
from prognostics.history import History, Reading
from prognostics.model import Calibrated, Candidate, Estimate, Model, Setup
from prognostics.physics.model import Physics
from prognostics.reliability.inputs import Gamma, LogNormal, Normal
from streams.api import Fleet, backtest, fit, load_fleet, replay, save_fleet

__all__ = ["Fleet", "InputError", "backtest", "fit", "load_fleet", "replay", "save_fleet"]

# For a model of your own.
__all__ += ["Calibrated", "Candidate", "Estimate", "History", "Model", "Reading", "RulDistribution", "Setup"]

# For physics of your own.
__all__ += ["Gamma", "LogNormal", "Normal", "Physics", "StateSpace", "Unit"]
