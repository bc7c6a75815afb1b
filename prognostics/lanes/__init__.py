"""Lanes: `WIDTH` floats that the processor works on at once (SIMD), for use inside compiled functions.

Code is written as for one float, and serves several channels or several possible lives. Lanes take + − × ÷, `abs`,
`min` and `max`, with each other or with a number, and each lane rounds exactly as a float would. A comparison gives
a mask, for `&`, `|`, `where` and `some`. `lanes[2]` is one lane's float. They never cross into Python: `load` and
`store` move them from and to plain arrays.
"""

from prognostics.lanes.arrays import empty, floats, load, store
from prognostics.lanes.elementary import exp, log
from prognostics.lanes.operations import WIDTH, Lanes, full, some, sqrt, total, where

__all__ = ["WIDTH", "Lanes", "empty", "exp", "floats", "full", "load", "log", "some", "sqrt", "store", "total", "where"]
