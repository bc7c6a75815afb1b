"""`rulstream watch`."""

import sys
import time
from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from rich.text import Text

from streams.cli.common import printable, say, stdout
from streams.cli.kafka_options import DEFAULT_BROKERS, DEFAULT_PREFIX, Brokers, Prefix, connect
from streams.cli.page import until_stopped

if TYPE_CHECKING:
    from streams.core.events import Event

_SHOWN_PAYLOAD = 80


def watch(
    topic: Annotated[Literal["rul", "alerts", "changes", "dead-letters"], typer.Argument(help="The topic to follow.")],
    brokers: Brokers = DEFAULT_BROKERS,
    prefix: Prefix = DEFAULT_PREFIX,
    as_json: Annotated[bool, typer.Option("--json", help="Print the events as they are, as JSON Lines.")] = False,
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Begin with the oldest event, not the next.")
    ] = False,
    until_idle: Annotated[
        float | None, typer.Option(min=0, metavar="SECONDS", help="Stop after this long with no event.")
    ] = None,
) -> None:
    """Show committed events as they arrive. Ctrl-C stops."""
    from streams.kafka.reading import read_committed

    connection = connect(brokers, prefix)
    heard_at = None
    with until_stopped(), closing(read_committed(connection, [topic], from_start=from_start)) as polls:
        for records in polls:
            if heard_at is None and not as_json:
                say(
                    f"Watching {connection.topic(topic)}." + ("" if from_start else " --from-start shows the past too.")
                )
            if as_json:
                sys.stdout.buffer.writelines(record.value + b"\n" for record in records)
                sys.stdout.buffer.flush()
            elif records:
                stdout.print(Text("\n").join(_line(record.value) for record in records), soft_wrap=True)
            if records or heard_at is None:
                heard_at = time.monotonic()
            elif until_idle is not None and time.monotonic() - heard_at >= until_idle:
                connection.check()  # A broker that is gone must not pass for a quiet topic.
                return


def _line(value: bytes) -> Text:
    from streams.core.events import DeadLetter
    from streams.kafka.formats import event_in

    if (event := event_in(value)) is None:
        return Text(f"Not an event: {value[:_SHOWN_PAYLOAD]!r}", "dim")
    if isinstance(event, DeadLetter):
        subject = event.origin
    else:
        subject = f"{event.fleet + '/' + event.unit:<20}  cycle {event.cycle:<7.10g}"
    headline, style, detail = _words(event)
    return Text.assemble(printable(subject), "  ", (printable(headline), style), "  ", printable(detail))


def _words(event: "Event") -> tuple[str, str, str]:
    """A headline, its style, and the detail."""
    from streams.core.events import AlertEvent, ChangeEvent, RulEvent

    if isinstance(event, RulEvent):
        rul, wear = event.rul, "  fast wear" if event.regime == "fast" else ""
        risks = "".join(f"  {rule} {risk:.0%}" for rule, risk in event.risk.items())
        limit = f"  limited by {event.limited_by}" if event.limited_by else ""
        limit += f"  due {event.due.p50}" if event.due else ""
        interval = f"(90%: {_figure(rul.p05)} to {_figure(rul.p95)})"
        return f"RUL {_figure(rul.p50):>6}", "bold", f"{interval}{limit}{risks}{wear}"
    if isinstance(event, AlertEvent):
        style = "bold red" if event.state == "firing" else "green"
        return f"{event.state:<8}", style, f"{_of(event.rule, event.component)} ({event.severity}): {event.summary}"
    if isinstance(event, ChangeEvent):
        channel = f" in {event.channel}" if event.channel else ""
        detail = f"{event.source}{channel}, at cycle {event.changed_at:.10g}: {event.action}"
        return (
            _of("failure" if event.failed else event.maintenance or event.kind, event.component),
            "bold yellow",
            detail,
        )
    payload = event.payload[:_SHOWN_PAYLOAD] + ("..." if len(event.payload) > _SHOWN_PAYLOAD else "")
    return event.reason, "bold red", f"{event.detail}  {event.encoding or 'payload'}: {payload}"


def _of(what: str, component: str | None) -> str:
    return f"{what} of {component}" if component else what


def _figure(cycles: float) -> str:
    return f"{cycles:,.0f}" if cycles >= 10 else f"{cycles:.2g}"
