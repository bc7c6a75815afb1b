"""Tables with no unit column: a file or a sheet for each unit, or lives stacked with a counter that restarts."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from prognostics.arrays import Array, Rows
from prognostics.errors import InputError
from streams.files.column import Column
from streams.files.expected import Expected
from streams.files.grid import Grid
from streams.files.labels import Labels, ranks, repeated_share, share, steps, turns
from streams.files.layouts.long import Long
from streams.files.roles.clocks import FEW_REPEATS, read_clock
from streams.files.roles.maintenance import find_maintenance, read_maintenance
from streams.files.sources import listed
from streams.records.names import clock_columns, letters

_SHORTEST_LIFE = 3  # In readings. A shorter run is more likely some rows that came late.
_USUAL_GAPS = 3  # From the end of one file to the start of the next, if they are one record.


def from_unnamed(grid: Grid, clock: Column, others: Sequence[Grid], expected: Expected) -> Long:
    times = read_clock(clock, expected.columns)[0].values
    units, layout = file_names(grid, others), "files" if len(grid.places.origins) + len(others) > 1 else "long"
    if len(grid.places.origins) > 1 and not expected.has_layout("files"):
        folders = _distinct([origin.labels[:-1] or ("unit",) for origin in grid.places.origins], grid)
        if expected.columns.layout == "long" or _carry_on(grid, times, folders):
            if expected.columns.layout is None and len(folders.names) == 1:
                raise InputError(
                    f'Each of {listed(units.names)} begins where another ends. Set columns.layout = "long" if '
                    'they are one unit\'s record, or "files" if each is a unit.'
                )
            units, layout = folders, "long"
    if (lives := _lives(grid, times, units.codes, expected)) is not None:
        units, layout = lives if len(units.names) == 1 else Labels.paired(units, lives), "stacked"
    return Long(grid, units, layout, clock=clock.name)


def file_names(grid: Grid, others: Sequence[Grid]) -> Labels:
    """Each row's file or sheet, by as much of its path as tells it from the rest."""
    paths = [origin.labels for origin in grid.places.origins]
    if len(paths) == 1 and not others:
        return Labels.of(grid.places.origin, [paths[0][-1].split(".")[0] or paths[0][-1]])
    if others and _hold_other_channels(grid, others):
        # As in E1_temp and E1_vib, or E1/temp and E1/vib: what only this header's files share names the channel.
        elsewhere = {word for other in others for own in other.places.origins for word in _words(own.labels[-1])}
        channel = set.intersection(*(set(_words(path[-1])) for path in paths)) - elsewhere
        lasts = ["_".join(word for word in _words(path[-1]) if word not in channel) for path in paths]
        paths = [
            (*path[:-1], last) if last else path[:-1] or ("unit",) for path, last in zip(paths, lasts, strict=True)
        ]
    return _distinct(paths, grid)


def _words(label: str) -> list[str]:
    return re.split(r"[ _.-]+", label)


def _hold_other_channels(grid: Grid, others: Sequence[Grid]) -> bool:
    clocks = clock_columns(grid.header)
    channels = {letters(name) for at, name in enumerate(grid.header) if at not in clocks}
    shared = channels.intersection(letters(name) for other in others for name in other.header)
    return len(shared) <= (0 if clocks else 1)  # A clock under a name that is not known is shared too.


def _distinct(paths: list[tuple[str, ...]], grid: Grid) -> Labels:
    """Each path by its last part if that tells it from the others, and else by all the parts that differ."""
    count = len(set(paths))
    while count > 1 and len({path[-1] for path in paths}) == 1 and min(map(len, paths)) > 1:
        paths = [path[:-1] for path in paths]
    if len({path[-1] for path in paths}) == count:
        return Labels.of(grid.places.origin, [path[-1] for path in paths])
    while len({path[0] for path in paths}) == 1 and min(map(len, paths)) > 1:
        paths = [path[1:] for path in paths]
    return Labels.of(grid.places.origin, ["/".join(path) for path in paths])


def _carry_on(grid: Grid, times: Array, folders: Labels) -> bool:
    """Whether the files of each folder follow one another in time, as the parts of one record do."""
    origins, known = grid.places.origin, ~np.isnan(times)
    firsts, lasts = np.full(len(grid.places.origins), np.inf), np.full(len(grid.places.origins), -np.inf)
    np.minimum.at(firsts, origins[known], times[known])
    np.maximum.at(lasts, origins[known], times[known])
    folder = np.zeros(len(firsts), np.intp)
    folder[origins] = folders.codes
    pairs = [pair for pair in pairwise(np.lexsort((firsts, folder))) if folder[pair[0]] == folder[pair[1]]]
    gaps = np.array([firsts[later] - lasts[earlier] for earlier, later in pairs if np.isfinite(firsts[later])])
    moves = steps(times, origins, by=times)
    step = np.median(moves) if len(moves) else np.inf
    return bool(len(gaps) and (gaps >= 0).all() and 0 < np.median(gaps) <= _USUAL_GAPS * step)


def _lives(grid: Grid, times: Array, files: Rows, expected: Expected) -> Labels | None:
    """Each row's life, counted from 1, if the clock starts again and no overhaul says that it is one unit's."""
    asked = expected.columns.layout == "stacked"
    if not expected.has_layout("stacked") and (expected.columns.layout or expected.conventions):
        return None
    moves = np.diff(times, prepend=np.nan) * (-1 if share(np.diff(times) < 0) > 0.5 else 1)  # Newest first, perhaps.
    starts = (moves < 0) | (np.diff(files, prepend=-1) != 0)
    runs = np.cumsum(starts) - 1
    if not asked:
        work = find_maintenance(grid, expected.columns)
        overhauled = work is not None and "overhaul" in read_maintenance(work, expected.columns, [])[0].names
        if overhauled or np.quantile(np.bincount(runs), 0.25) < _SHORTEST_LIFE or not _differ(grid, times, files):
            return None
    numbers = turns(files[starts])
    return Labels.of(numbers[runs], [str(number + 1) for number in range(numbers.max() + 1)])


def _differ(grid: Grid, times: Array, files: Rows) -> bool:
    """Whether many rows share their cycle with another, and are no mere copies of it."""
    if repeated_share(times, files) <= FEW_REPEATS:
        return False
    moments = ranks(files, np.nan_to_num(times, nan=-1))
    numbers = [column.numbers.values for column in grid.columns if column.kind == "number"]
    clashes = max((np.count_nonzero(steps(values, moments)) for values in numbers), default=0)
    return bool(clashes > 2 and clashes >= np.count_nonzero(steps(times, moments) == 0) / 2)
