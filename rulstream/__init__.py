"""Remaining-useful-life forecasts from Python. These names are the whole public interface.

A table is a path, a data frame, or a mapping from column names to arrays. Settings are the keys of fleet.toml.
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
