"""The one error that means "the input is wrong" rather than "the program is wrong"."""


class InputError(ValueError):
    """Data or settings that can't be used. The message names the cause and the cure."""
