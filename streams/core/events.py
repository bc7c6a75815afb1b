"""What the service says: the messages of the output topics."""

import base64
import sys
from typing import Annotated, Literal

import msgspec

from prognostics.decisions.costs import Costs
from prognostics.history import Maintenance
from streams.core.fleet import digest

Number = int | float
Time = str | int | float
Reason = Literal[
    "not_json",
    "too_large",
    "invalid",
    "unknown_fleet",
    "too_late",
    "cycle_jump",
    "model_error",
]

PLANNING_LEVELS = (0.0001, 0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.9999)
Quantiles = Annotated[list[float], msgspec.Meta(min_length=len(PLANNING_LEVELS), max_length=len(PLANNING_LEVELS))]

MAX_MESSAGE_BYTES = 1 << 20
MAX_KEPT_BYTES = 8 << 20


class RulFigures(msgspec.Struct, gc=False):
    """Figures of min(RUL, horizon), in cycles, given that the unit has survived so far."""

    mean: float
    mode: float
    p05: float
    p25: float
    p50: float
    p75: float
    p95: float


class Due(msgspec.Struct):
    """The dates, in UTC, on which these percentiles of the RUL are reached."""

    p05: str
    p50: str
    p95: str


class Planning(msgspec.Struct):
    """What a plan needs: the costs, and quantiles of the RUL and of a new part's life.

    They are at 0.01, 0.1, 1, 5, 25, 50, 75, 95, 99 and 99.99%.
    """

    costs: Costs
    rul: Quantiles
    new_life: Quantiles


class ComponentForecast(msgspec.Struct, omit_defaults=True):
    """One component's own figures, which mean what those of a `rul` event do."""

    life: int
    health: float | None
    rul: RulFigures
    risk: dict[str, float]
    model: str
    regime: Literal["normal", "fast"]
    failure_level: float | None = None
    measured: float | None = None
    due: Due | None = None
    planning: Planning | None = None


class RulEvent(msgspec.Struct, tag="rul", omit_defaults=True, gc=False):
    """The forecast for a unit's newest cycle. `risk` is each alert rule's probability of failure.

    `health` is the estimate of true health, and `failure_level` its value at failure. `measured` is the
    newest reading on the same scale, corrected for conditions. `masked` names the channels that are judged faulty and
    not used. `moved` comes with every 16th reading of many sensors, and is the `evidence` that an alert would give.

    With `components`, `rul` and `risk` are those of the first failure of any, and the model, regime and health those
    of the one that the unit is `limited_by`.

    `counts` is the fleet's unit of time, unless that is cycles. `planning` comes where there are costs.
    """

    schema: Literal[1]
    id: str
    fleet: str
    unit: str
    cycle: Number
    life: int
    model: str
    regime: Literal["normal", "fast"]
    prior_version: int
    health: float | None
    rul: RulFigures
    risk: dict[str, float]
    horizon: float
    failure_level: float | None = None
    measured: float | None = None
    time: Time | None = None
    note: str | None = None
    shares: dict[str, float] | None = None
    masked: list[str] | None = None
    moved: dict[str, float] | None = None
    components: dict[str, ComponentForecast] | None = None
    limited_by: str | None = None
    counts: str | None = None
    cycles_per_day: float | None = None
    due: Due | None = None
    planning: Planning | None = None


class ChangeEvent(msgspec.Struct, tag="change", omit_defaults=True):
    """Maintenance or a fault. `changed_at` is the first cycle after it, and `cycle` the one that revealed it."""

    schema: Literal[1]
    id: str
    fleet: str
    unit: str
    cycle: Number
    kind: Literal["maintenance", "drop", "slope", "covariate"]
    source: Literal["detected", "reported"]
    channel: str | None
    changed_at: Number
    action: Literal["reset", "reconfigure", "retire"]
    maintenance: Maintenance | Literal["retired"] | None = None
    time: Time | None = None
    component: str | None = None
    failed: bool | None = None


class AlertEvent(msgspec.Struct, tag="alert", omit_defaults=True):
    """A rule that began or ceased to hold.

    `evidence` names up to three channels that speak most for it, and how far each has moved in its own units.
    """

    schema: Literal[1]
    id: str
    fleet: str
    unit: str
    cycle: Number
    rule: str
    state: Literal["firing", "resolved"]
    severity: str
    risk: float
    summary: str
    time: Time | None = None
    evidence: dict[str, float] | None = None
    component: str | None = None


class DeadLetter(msgspec.Struct, tag="dead_letter", omit_defaults=True):
    """A message that could not be used. `payload` is its original bytes: text, unless `encoding` says base64.

    `fleet`, `unit` and `cycle` are null where they could not be read. `truncated` marks a payload cut at 8 MiB.
    """

    schema: Literal[1]
    id: str
    fleet: str | None
    unit: str | None
    cycle: Number | None
    reason: Reason
    detail: str
    origin: str
    payload: str
    encoding: Literal["base64"] | None = None
    truncated: bool = False


Event = RulEvent | ChangeEvent | AlertEvent | DeadLetter

encode_event = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(Event).decode


def decode_event(text: bytes) -> Event:
    """Raises `msgspec.DecodeError`, also for a cycle that no float holds, which no reader could work with."""
    event: Event = _decode(text)
    if max(abs(event.cycle or 0), abs(getattr(event, "changed_at", 0))) > sys.float_info.max:
        raise msgspec.ValidationError("The cycle is out of range")
    return event


def plain_number(cycle: float) -> Number:
    """812, not 812.0."""
    return int(cycle) if cycle.is_integer() else cycle


def dead_letter(
    reason: Reason,
    detail: str,
    payload: bytes,
    origin: str,
    *,
    fleet: str | None = None,
    unit: str | None = None,
    cycle: float | None = None,
) -> DeadLetter:
    text = _as_text(payload)
    return DeadLetter(
        schema=1,
        id=digest(f"{origin}/{reason}/{cycle}/".encode(errors="replace") + payload),
        fleet=fleet,
        unit=unit,
        cycle=None if cycle is None else plain_number(cycle),
        reason=reason,
        detail=detail,
        origin=origin,
        payload=base64.b64encode(payload[:MAX_KEPT_BYTES]).decode() if text is None else text,
        encoding="base64" if text is None else None,
        truncated=len(payload) > MAX_KEPT_BYTES,
    )


def _as_text(payload: bytes) -> str | None:
    # JSON's escapes can make text six times as long, which for an oversized payload no broker would take.
    if len(payload) > MAX_MESSAGE_BYTES:
        return None
    try:
        return payload.decode()
    except UnicodeDecodeError:
        return None
