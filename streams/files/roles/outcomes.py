"""Which units failed: the column that says so, or a question about one that might."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from prognostics.arrays import Array, Flags
from streams.files.expected import Expected
from streams.files.labels import Labels
from streams.files.sources import listed
from streams.files.table import Table
from streams.records.cells import CellError, as_flag, as_text, is_blank
from streams.records.columns import Columns
from streams.records.dates import iso_date
from streams.records.names import letters, named
from streams.records.words import says_censored, says_failed

_AFFIXES = "(?:is|has|was|did|unit|machine|engine|right)?(?:{})(?:flag|ind|indicator|yn|status|event|observed)?"
_FAILED = re.compile(_AFFIXES.format("failed|failure|fail|broken|breakdown|dead|died|death|eol|endoflife"))
_CENSORED = re.compile(_AFFIXES.format("censored|censor|censoring|cens|suspended|suspension|survived"))
# These may as well be a state that comes and goes, so they count only where they mark the ends of records.
_EVENT = re.compile("event|eventobserved|observed")
_RUNNING = re.compile(_AFFIXES.format("running|stillrunning|alive|inservice"))
_STATUS = re.compile(r".*(status|state|outcome|condition)")
_MOST_WORDS = 20
_LAST_ROWS = 3  # A flag may be set a reading or two before the end.


def names_an_outcome(name: str, wanted: Columns) -> bool:
    pinned = any(named([name], own) is not None for own in (wanted.failed, wanted.censored))
    return pinned or bool(_FAILED.fullmatch(letters(name)) or _CENSORED.fullmatch(letters(name)))


def with_outcome(table: Table, expected: Expected) -> Table:
    """With `failed` filled in, and the columns that told of it no longer among the channels."""
    wanted, flags = expected.columns, dict(_flags(table, expected.channels))
    for name, censored in ((wanted.censored, True), (wanted.failed, False)):
        if (at := named(list(table.texts), name)) is not None:
            name = list(table.texts)[at]
            return _with_named(table, name, table.texts[name], wanted, censored=censored)
    for name in sorted(flags, key=lambda name: not _CENSORED.fullmatch(letters(name))):
        labels = flags[name]
        if letters(name) in ("censored", "failed"):
            return _with_named(table, name, labels, wanted, censored=letters(name) == "censored")
        if (failed := _failures(table, name, labels, wanted)) is not None:
            return _with(table, name, failed)
    questions = (question for name, labels in flags.items() if (question := _question(table, name, labels)))
    return replace(table, question=next(questions, None))


def tells_censoring(table: Table, wanted: Columns) -> bool:
    """Whether the outcome is told by a column such as `censored`, which speaks only of how each record ends."""
    return _names_censoring(table.roles.get("outcome", ""), wanted)


def failure_rows(table: Table) -> Flags:
    """The last row of each run of rows that are marked as failed."""
    ends = np.zeros(len(table), bool)
    if table.failed is not None and len(table):
        marked = table.failed[table.order]
        ends[table.order] = marked & ~np.append(marked[1:], False)
        ends[table.last_rows] = table.failed[table.last_rows]
    return ends


def marked_failures(name: str, labels: Labels, wanted: Columns) -> Flags | None:
    """The rows of a log that this column marks as failures, if it is one that says which are."""
    if named([name], wanted.failed) is not None and wanted.failed_words is not None:
        return labels.where(lambda word: _is_among(word, wanted.failed_words))
    if names_an_outcome(name, wanted) and (truths := _truths(labels)):
        return ~truths[0] if _names_censoring(name, wanted) else truths[0]
    said = [says_failed(word) for word in labels.names if not is_blank(word)]
    return labels.where(says_failed) if any(said) and None not in said else None


def shared_stops(table: Table) -> str | None:
    """A warning, if many of the records that would count as failures end together, as when a test is stopped."""
    last = table.last_rows if table.failed is None else table.last_rows[table.failed[table.last_rows]]
    by_date = table.dates is not None and not np.isnan(table.dates[last]).any()
    times = table.dates if table.dates is not None and by_date else table.cycles
    step = table.spacing(times)
    if not step > 0:
        return None
    slots = Counter(np.round(times[last] / step).tolist())
    # Where lives are a few readings long, many end together by chance, but then as many end a reading apart.
    around = {slot: sum(slots[slot + away] for away in range(-5, 6) if away) / 10 for slot in list(slots)}
    stops = [slot for slot, usual in around.items() if slots[slot] >= 3 + 6 * usual]
    count = sum(slots[slot] for slot in stops)
    if count < 0.2 * len(last) or not count:
        return None
    ends = [float(times[last][np.round(times[last] / step) == slot].max()) for slot in sorted(stops)]
    when = listed([iso_date(end)[:10] if by_date else as_text(end) for end in ends])
    return (
        f"Warning: {count:,} of the {len(last):,} records that count as failures end together, at {when}. If they were "
        "only stopped, mark the failures in a column `failed`, or set failure.threshold."
    )


def _names_censoring(name: str, wanted: Columns) -> bool:
    return named([name], wanted.censored) is not None or bool(_CENSORED.fullmatch(letters(name)))


def _flags(table: Table, channels: Sequence[str]) -> Iterator[tuple[str, Labels]]:
    """The columns with few values."""
    for name, labels in table.texts.items():
        if len(labels.names) <= _MOST_WORDS or letters(name) in ("censored", "failed"):
            yield name, labels
    for name, values in table.numbers.items():
        if name not in channels and len(_known(values[:: len(values) // 200 + 1])) <= 2 >= len(known := _known(values)):
            yield name, Labels.of(known.searchsorted(values), [*map(as_text, known.tolist()), ""])


def _known(values: Array) -> Array:
    return np.unique(values[~np.isnan(values)])


def _with(table: Table, name: str, failed: Flags) -> Table:
    # What is said on a unit's first row, and never gainsaid, is said of the unit: its cells may have been merged.
    blank = table.texts[name].where(is_blank) if name in table.texts else np.isnan(table.numbers[name])
    whole = failed[table.order[table.bounds[:-1]]] & (table.count_by_unit(~failed & ~blank) == 0)
    failed = failed | whole[table.units.codes]
    numbers = {own: values for own, values in table.numbers.items() if own != name}
    texts = {own: labels for own, labels in table.texts.items() if own != name}
    return replace(table, numbers=numbers, texts=texts, failed=failed, roles=table.roles | {"outcome": name})


def _with_named(table: Table, name: str, labels: Labels, wanted: Columns, *, censored: bool) -> Table:
    if wanted.failed_words is not None and not censored:
        return _with(table, name, labels.where(lambda word: _is_among(word, wanted.failed_words)))
    failed = _by_flag(table, labels, censored=censored)
    failed = _by_words(table, labels) if failed is None else failed
    if failed is not None:
        return _with(table, name, failed)
    return replace(table, question=_which_words(table, name, labels))


def _failures(table: Table, name: str, labels: Labels, wanted: Columns) -> Flags | None:
    """The rows that a column marks as failures, if its name and its words leave no doubt."""
    plain = letters(name)
    censored = bool(_CENSORED.fullmatch(plain))
    if (censored or _FAILED.fullmatch(plain)) and (failed := _by_flag(table, labels, censored=censored)) is not None:
        return failed
    if (_EVENT.fullmatch(plain) or _RUNNING.fullmatch(plain)) and (truths := _truths(labels)):
        failed = truths[bool(_RUNNING.fullmatch(plain))]
        return failed if failed.any() and _only_at_the_end(table, failed) else None
    if any(_is_among(word, wanted.failed_words) for word in labels.names):
        return labels.where(lambda word: _is_among(word, wanted.failed_words))
    speaks = any(says_failed(word) or says_censored(word) for word in labels.names)
    if not speaks or (failed := _by_words(table, labels)) is None:
        return None
    named_so = censored or _FAILED.fullmatch(plain) or (_STATUS.fullmatch(plain) and failed[table.last_rows].any())
    return failed if named_so or _only_at_the_end(table, failed) else None


def _is_among(word: str, words: list[str] | None) -> bool:
    return word.casefold() in map(str.casefold, words or [])


def _truths(labels: Labels) -> tuple[Flags, Flags] | None:
    """The rows that say yes and those that say no, if the column says nothing else."""
    try:
        return labels.where(as_flag), labels.where(lambda word: as_flag(word) is False)
    except CellError:
        return None


def _by_flag(table: Table, labels: Labels, *, censored: bool) -> Flags | None:
    if (truths := _truths(labels)) is None:
        return None
    yes, no = truths
    if not censored:
        return yes
    # A unit is censored if any row says so, unless every row does but the last, as in a table of survival.
    count, rows = table.count_by_unit(yes), table.count_by_unit(np.ones(len(yes), bool))
    failed = np.zeros(len(yes), bool)
    failed[table.last_rows] = (count == 0) | ((count == rows - 1) & (count > 1) & no[table.last_rows])
    return failed


def _by_words(table: Table, labels: Labels) -> Flags | None:
    """A word that is not known, such as `Warning`, is passed over unless it ends a record."""
    unknown = labels.where(lambda word: not is_blank(word) and says_failed(word) is None)
    return None if unknown[table.last_rows].any() else labels.where(says_failed)


def _only_at_the_end(table: Table, marked: Flags) -> bool:
    """Whether a unit that is marked stays so."""
    marked, units = marked[table.order], table.units.codes[table.order]
    return not (marked[:-1] & ~marked[1:] & (units[:-1] == units[1:])).any()


def _question(table: Table, name: str, labels: Labels) -> str | None:
    words = [word for word in labels.names if not is_blank(word)]
    if not words or len(table.last_rows) < 2:
        return None
    failure_words = labels.where(says_failed)[table.last_rows].any() and _STATUS.fullmatch(letters(name))
    if failure_words or (names_an_outcome(name, Columns()) and len(labels.names) > 1):
        return _which_words(table, name, labels)
    marked = labels.codes != np.bincount(labels.codes).argmax()
    counts = table.count_by_unit(marked)
    endings = set(labels.codes[table.last_rows].tolist())
    if len(endings) < 2 or not marked.any():
        return None  # Every record ends alike, so each is a failure with or without the flag.
    coded = _truths(labels) or "F" in words or letters(name) in ("status", "outcome")  # F and S: failed, suspended.
    vague = _STATUS.fullmatch(letters(name)) and coded
    lengths = counts[counts > 0]
    brief = np.median(lengths) <= _LAST_ROWS or (len(lengths) > 2 and np.ptp(lengths) == 0 and marked.mean() < 0.3)
    enough = len(lengths) > 1 or _truths(labels)  # One remark on a last row may be chance.
    if not (vague or (brief and enough and counts.sum() < len(marked) / 2)) or not _only_at_the_end(table, marked):
        return None
    if not (truths := _truths(labels)):
        return _which_words(table, name, labels)
    inverted = not truths[0][marked].any()
    return (
        f"In {table.name}, {name!r} marks the last rows of {len(lengths):,} of {len(counts):,} units. Did those fail? "
        f"If so, set columns.failed = {name!r}"
        + (f" and columns.failed_words = [{labels.names[labels.codes[marked][0]]!r}]" if inverted else "")
        + ("." if inverted else f"; if the others did, columns.censored = {name!r}.")
        + f" If it says nothing of failure, set columns.ignore = [{name!r}]."
    )


def _which_words(table: Table, name: str, labels: Labels) -> str:
    endings = listed([repr(word) for word in labels.take(table.last_rows).names], 10)
    return (
        f"In {table.name}, records end with {name!r} as {endings}. Which of these are failures? Set "
        f"columns.failed = {name!r} and list them in columns.failed_words, or set columns.ignore = [{name!r}]."
    )
