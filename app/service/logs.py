"""One JSON object a line, on standard error. What is passed as `extra` becomes fields."""

import json
import logging
import re
from datetime import UTC, datetime
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote, quote_plus

if TYPE_CHECKING:
    from app.service.settings import ServiceSettings

_BUILT_IN = {*logging.makeLogRecord({}).__dict__, "message", "asctime", "color_message"}
_CHATTY = ("alembic", "apscheduler", "distributed", "httpx", "uvicorn")
_SHORTEST_BLANKED = 8
"""A shorter key would match ordinary words and numbers."""


class JsonFormatter(logging.Formatter):
    """Nothing logs a key on purpose. Blanking them here covers one that a client put where it does not belong."""

    def __init__(self, *keys: str) -> None:
        from app.store.queries.keys import PREFIX  # workers import this file, and should not load the database's code

        super().__init__()
        long = [key for key in keys if len(key) >= _SHORTEST_BLANKED]
        forms = {form for key in long for form in (json.dumps(key)[1:-1], quote(key, safe=""), quote_plus(key))}
        own = map(re.escape, sorted(forms, key=len, reverse=True))
        self._secrets = re.compile("|".join([rf"{PREFIX}[\w-]{{43}}", *own]))

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **{name: value for name, value in record.__dict__.items() if name not in _BUILT_IN},
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return self._secrets.sub("[key]", json.dumps(line, default=str))


class LogStyle(NamedTuple):
    """How a process logs. It can be pickled, so that a worker logs as its service does."""

    formatter: JsonFormatter
    level: int | str

    @staticmethod
    def in_use() -> "LogStyle | None":
        """None in a program that has set up its own logging."""
        root = logging.getLogger()
        formatters = (handler.formatter for handler in root.handlers)
        return next((LogStyle(each, root.level) for each in formatters if isinstance(each, JsonFormatter)), None)

    def apply(self) -> None:
        handler = logging.StreamHandler()
        handler.setFormatter(self.formatter)
        logging.basicConfig(level=self.level, handlers=[handler], force=True)
        for name in _CHATTY:
            logging.getLogger(name).setLevel(logging.WARNING)
        logging.getLogger("apscheduler.scheduler").setLevel(logging.ERROR)  # it warns of each tick that it skips


def configure_logging(settings: "ServiceSettings") -> None:
    keys = [key.get_secret_value() for key in (settings.admin_key, settings.weather_key) if key]
    LogStyle(JsonFormatter(*keys), settings.log_level.upper()).apply()
