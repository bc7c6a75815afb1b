"""The one error that means "the input is wrong" rather than "the program is wrong"."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Data or settings that can't be used. The message names the cause and the cure."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence to add to an error, with a space before it; empty when nothing is near."""
    return "".join(f" Did you mean {close!r}?" for close in get_close_matches(word, known, 1))


def raise_interrupt(error: BaseException) -> None:
    """Raise the Ctrl-C or exit behind an error, if any. Compiled code wraps one in a SystemError or a TypingError."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, KeyboardInterrupt | SystemExit):
            raise cause from None
        cause = cause.__cause__ or cause.__context__
