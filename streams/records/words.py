"""The words of a maintenance column and of an outcome column."""

from collections.abc import Mapping

from streams.records.cells import Cell, CellError, as_flag, as_text, is_blank, quoted
from streams.records.columns import Work
from streams.records.names import letters, words

_WASHES = {"wash", "washed", "washing", "waterwash", "ww", "rinse"}
_NOT_DONE = {"no", "not", "due", "planned", "deferred", "skipped", "cancelled", "canceled", "pending", "required"}
_NOT_DONE |= {"needed", "overdue", "postponed", "recommended", "missed", "next", "before", "without", "aborted"}
# These leave it the work on the whole unit that it says. The overhaul of a fuel pump is not the engine's.
_QUALIFIERS = {"engine", "unit", "machine", "full", "major", "complete", "completed", "general", "scheduled", "done"}
_QUALIFIERS |= {"unscheduled", "heavy", "routine", "performed", "from", "service"}
_WORKS: dict[Work, str] = {
    "overhaul": "overhaul overhauled oh ovh shopvisit sv rebuild rebuilt refurbished refurbishment renewed renewal "
    "replaced replacement performancerestoration",
    "retired": "retired retire retirement scrapped decommissioned",
    "wash": "clean cleaned cleaning compressorclean compressorcleaning coreclean",
    "none": "inspection inspected borescope borescopeinspection visualinspection check checked ok nothing normal",
}
_WORK_OF = {word: work for work, own in _WORKS.items() for word in own.split()}

_FAILED = "failed failure fail broken broke breakdown dead died wornout eol endoflife"
_CENSORED = "censored rightcensored suspended suspension survived"
_RUNNING = "running run ok okay normal healthy good alive active operating operational working inservice nofailure "
_RUNNING += "notfailed stillrunning ongoing intact pass passed"
_WHY = "scheduled unscheduled planned unplanned preventive preventative corrective routine proactive reactive pm cm"
_FAILED_IF = dict.fromkeys(_FAILED.split(), True) | dict.fromkeys(f"{_CENSORED} {_RUNNING}".split(), False)


def as_work(cell: Cell, own_words: Mapping[str, Work]) -> Work:
    """What a cell of a maintenance column reports. `own_words` are those of `columns.maintenance_words`.

    >>> as_work("Compressor wash", {}), as_work("New blades", {"new blades": "overhaul"})
    ('wash', 'overhaul')
    """
    text = as_text(cell).lower()
    for word, work in own_words.items():
        if (letters(word.lower()) or word) == (letters(text) or text):
            return work
    if is_blank(cell):
        return "none"
    said = words(text)
    if known := _WORK_OF.get("".join(word for word in said if word not in _QUALIFIERS)):
        return known
    if _WASHES.intersection(said) and _NOT_DONE.isdisjoint(said) and not any(map(_renews, said)):
        return "wash"
    try:
        return "wash" if as_flag(cell) else "none"
    except CellError:
        raise CellError(
            f"the maintenance {quoted(cell)} is not known: say whether it is a wash, an overhaul, retired or none, "
            f'as in columns.maintenance_words = {{ {quoted(cell)} = "wash" }}'
        ) from None


def says_failed(text: str) -> bool | None:
    """None for a word that tells neither of a failure nor of a unit that still runs."""
    return _FAILED_IF.get(letters(text))


def says_censored(text: str) -> bool:
    return letters(text) in _CENSORED.split()


def says_why(text: str) -> bool:
    """Whether the word tells why work was done or how it ended, rather than what it was done on."""
    return letters(text) in _WHY.split() or letters(text) in _FAILED_IF or letters(text) in _WORK_OF


def _renews(word: str) -> bool:
    return _WORK_OF.get(word) in ("overhaul", "retired")
