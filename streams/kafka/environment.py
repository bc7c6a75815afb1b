"""The RULSTREAM_* variables, which keep secrets out of command lines. No error shows a value."""

import ssl
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlsplit

from prognostics.errors import InputError


class Settings(dict[str, str]):
    """The variables that are set and not empty, without their common beginning."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        own = ((name, value) for name, value in environment.items() if name.startswith("RULSTREAM_") and value)
        super().__init__((name.removeprefix("RULSTREAM_"), value) for name, value in own)

    def one_of(self, name: str, choices: tuple[str, ...]) -> str:
        value = self.get(name, choices[0]).upper()
        if value not in choices:
            raise InputError(f"RULSTREAM_{name} must be one of {', '.join(choices)}.")
        return value

    def secret(self, name: str) -> str | None:
        if (path := self.get(f"{name}_FILE")) is None:
            return self.get(name)
        try:
            return Path(path).read_text(encoding="utf-8").rstrip("\r\n")
        except (OSError, UnicodeDecodeError):
            raise InputError(f"RULSTREAM_{name}_FILE must name a text file that this user can read.") from None

    def url(self, name: str) -> str:
        try:
            parts = urlsplit(self.get(name, ""))
            if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and parts.username is None:
                return self[name]
        except ValueError:
            pass
        raise InputError(f"RULSTREAM_{name} must be an http:// or https:// address, with no user or password in it.")

    def trust(self, name: str) -> ssl.SSLContext:
        """Trusts the authority in the file that is named, or else the system's."""
        try:
            return ssl.create_default_context(cafile=self.get(name))
        except OSError as error:
            raise InputError(f"RULSTREAM_{name} can't be read as a PEM file: {error.strerror}.") from None
