"""What `replay` writes: the lines of each message's events, and an account of them all."""

from collections import Counter, defaultdict
from typing import Self

import msgspec

from streams.core.events import DeadLetter, encode_event
from streams.files.attributes import missing_attributes
from streams.offline.replay import Replay

Numbered = tuple[int, tuple[bytes, str]]
"""A message's place in the input, and its payload and origin."""


class Tally(msgspec.Struct):
    """`letters` has the place and the story of the first dead letter. `lacking` is as `Replay.lacking`."""

    messages: int = 0
    units: int = 0
    ignored: int = 0
    events: dict[str, int] = {}
    letters: list[tuple[int, str]] = []
    lacking: dict[str, list[str]] = {}

    def __iadd__(self, other: Self) -> Self:
        self.messages += other.messages
        self.units += other.units
        self.ignored += other.ignored
        self.events = Counter(self.events) + Counter(other.events)
        self.letters = sorted(self.letters + other.letters)[:1]
        self.lacking |= {name: self.lacking.get(name, []) + units for name, units in other.lacking.items()}
        return self

    def notes(self) -> list[str]:
        notes = [f"The first dead letter is from {story}" for _, story in self.letters]
        notes += missing_attributes(self.lacking)
        return notes + [f"Ignored {self.ignored:,} unknown fields and channels."] * bool(self.ignored)

    def summary(self) -> str:
        forecasts, changes, alerts, letters = (
            self.events.get(tag, 0) for tag in ("rul", "change", "alert", "dead_letter")
        )
        return (
            f"{self.messages:,} messages of {self.units:,} units gave {forecasts:,} forecasts, {changes:,} changes, "
            f"{alerts:,} alert events and {letters:,} dead letters."
        )


class Transcript:
    """`elsewhere` is the tally of the units that other processes have followed."""

    def __init__(self, driver: Replay) -> None:
        self.driver, self.elsewhere = driver, Tally()
        self._messages, self._letters = 0, list[tuple[int, str]]()
        self._events: defaultdict[type[msgspec.Struct], int] = defaultdict(int)

    def lines(self, place: int, message: tuple[bytes, str]) -> bytes:
        self._messages += 1
        lines: list[bytes] = []
        for event in self.driver.feed(*message):
            lines += encode_event(event), b"\n"
            self._events[type(event)] += 1
            if type(event) is DeadLetter and not self._letters:
                self._letters.append((place, f"{message[1]}: {event.detail}"))
        return b"".join(lines)

    def tally(self) -> Tally:
        driver, events = self.driver, {str(kind.__struct_config__.tag): own for kind, own in self._events.items()}
        tally = Tally(self._messages, len(driver.states), driver.ignored, events, self._letters, driver.lacking())
        tally += self.elsewhere
        return tally
