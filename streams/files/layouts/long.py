"""What every layout comes to."""

from dataclasses import dataclass

from streams.files.grid import Grid
from streams.files.labels import Labels


@dataclass(frozen=True)
class Long:
    """A grid and each row's unit. `unit` and `clock` name the columns that the layout has settled, if any."""

    grid: Grid
    units: Labels
    layout: str
    unit: str | None = None
    clock: str | None = None
