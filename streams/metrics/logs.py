"""Logs on standard error, for people or for a collector."""

import json
import logging
from datetime import UTC, datetime
from typing import Literal

LogFormat = Literal["text", "json"]

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime"}


def configure_logs(log_format: LogFormat) -> None:
    """Ours from INFO up, and libraries' from WARNING up. In JSON, whatever is logged as `extra` becomes a field."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if log_format == "json" else _TextFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for name in ("streams", "rulstream"):
        logging.getLogger(name).setLevel(logging.INFO)


def logs_as_json() -> bool:
    """Whether a collector reads standard error, so that the last line must be JSON too."""
    return any(isinstance(handler.formatter, _JsonFormatter) for handler in logging.root.handlers)


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # Control characters are spelled out, so that a unit's name can't forge a line or drive the terminal.
        lines = [f"{_time(record)} {record.levelname:<7} {record.getMessage()}"]
        if record.exc_info:
            lines += [f"    {line}" for line in self.formatException(record.exc_info).split("\n")]
        return "\n".join("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in lines)


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        entry |= {key: value for key, value in vars(record).items() if key not in _BUILT_IN and key not in entry}
        return json.dumps(entry, default=str)


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
