"""What is known of a table before it is opened."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from streams.core.config import FleetConfig, channel_names
from streams.records.columns import Columns
from streams.records.conventions import Conventions


@dataclass(frozen=True)
class Expected:
    """`channels` are read as numbers and `group` as text, and both keep the spelling that they have here.

    `conventions` are those of the fleet's history. A table that is not `clocked` has a row for each unit.
    `snapshots` are looked for unless the table is for a fleet that knows none.
    """

    columns: Columns = field(default_factory=Columns)
    health: Sequence[str] = ()
    channels: Sequence[str] = ()
    group: str | None = None
    conventions: Conventions | None = None
    clocked: bool = True
    attributes: Sequence[str] = ()
    snapshots: bool = True

    @classmethod
    def of(cls, config: FleetConfig, conventions: Conventions | None = None) -> "Expected":
        channels = config.channels
        known = cls(config.columns, channels.health or (), channel_names(channels), channels.group, conventions)
        return replace(known, attributes=channels.attributes or list(conventions.attributes if conventions else ()))

    def has_layout(self, layout: str) -> bool:
        """Whether the settings name this layout, or name none and the history had it."""
        return (self.columns.layout or (self.conventions.layout if self.conventions else None)) == layout
