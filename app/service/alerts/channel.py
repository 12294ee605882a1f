"""One URL, through Apprise. No other module knows that library, and nothing that it says gets out of this one."""

import logging
import re
import threading
from copy import copy
from typing import NamedTuple, Self

from apprise import Apprise, AppriseAsset, NotifyBase, NotifyFormat, NotifyType, OverflowMode
from apprise.plugins.custom_form import NotifyForm
from apprise.plugins.custom_json import NotifyJSON
from apprise.plugins.custom_xml import NotifyXML
from apprise.plugins.email import NotifyEmail

LONGEST_SEND_SECONDS = 90

_ANSWER_SECONDS = 20.0
"""Apprise waits 4 s, and a slower receiver would be sent the same message for ever."""
_LONGEST_BODY = 32_000
_TYPES = {"critical": NotifyType.FAILURE, "warning": NotifyType.WARNING, "cleared": NotifyType.SUCCESS}
_SHOW_TEXT_AS_IT_IS = (NotifyEmail, NotifyJSON, NotifyForm, NotifyXML)
_MARKUP = re.compile(r"[@*`~|<>\[\]{}\\#]|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])|(?<!\d):(?=[\w+-]+:)")
"""Mentions, Markdown, HTML, templates and emoji codes. Chat services act on these even in what Apprise calls text."""
_TO_FULL_WIDTH = 0xFEE0
_JOINERS = "\u200c\u200d"
_LOGGERS_OF_URLS = (
    "apprise",
    "urllib3",
    "requests",
    "requests_oauthlib",
    "oauthlib",
    "slixmpp",
    "gntp",
    "smpplib",
    "smpp",
)
_CAUSES = {
    r"Connection refused": "the connection was refused",
    r"timed out": "it did not answer in time",
    r"Name or service not known|name resolution|Failed to resolve|nodename nor": "its host's name was not found",
    r"CERTIFICATE_VERIFY_FAILED": "its certificate is not trusted",
    r"SSLError|\[SSL|STARTTLS extension": "TLS could not be set up",
    r"unreachable|No route to host": "its network cannot be reached",
    r"\berror=([1-5]\d\d)\b": "it answered with HTTP status {}",
    r"Exception: .*?\(([45]\d\d), b['\"]": "it answered with SMTP status {}",
    r"Connection (?:reset|aborted|unexpectedly closed)": "it closed the connection",
}


class AlertMessage(NamedTuple):
    title: str
    body: str
    tone: str = "info"
    """A severity, or `cleared`."""


_said: dict[int, list[str]] = {}
"""By thread. Apprise tells only its log why a message failed, in words that may hold the URL."""


def _overhear(record: logging.LogRecord) -> bool:
    lines = _said.get(threading.get_ident())
    if lines is not None and (record.levelno >= logging.WARNING or "Exception" in str(record.msg)):
        lines.append(record.getMessage())
    return False


def _silence_libraries() -> None:
    for logger in map(logging.getLogger, _LOGGERS_OF_URLS):
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    logging.getLogger("apprise").setLevel(logging.DEBUG)
    logging.getLogger("apprise").addFilter(_overhear)


class AlertChannel:
    def __init__(self, plugin: NotifyBase) -> None:
        self._plugin = plugin
        is_markdown = plugin.resolve_format(NotifyFormat.TEXT) == NotifyFormat.MARKDOWN
        self._acts_on_markup = is_markdown or type(plugin) not in _SHOW_TEXT_AS_IT_IS
        self._splits = plugin.overflow_mode == OverflowMode.SPLIT
        self.longest_body = _LONGEST_BODY if self._splits else min(plugin.body_maxlen, _LONGEST_BODY)

    @classmethod
    def each_of(cls, url: str) -> list[Self]:
        """A mail's recipients get one each, or the others would be sent it again for as long as one is refused.

        The list is empty if Apprise cannot use the URL.
        """
        _silence_libraries()
        asset = AppriseAsset(app_id="microgrid-ems", app_desc="microgrid-ems", interpret_emojis=False)
        try:
            plugin = Apprise.instantiate(url, asset)
        except Exception:  # its parsers raise all sorts, and quote the URL
            return []
        if plugin is None:
            return []
        if not re.search(r"[?&]rto=", url):
            plugin.socket_read_timeout = max(plugin.socket_read_timeout, _ANSWER_SECONDS)
        if type(plugin) is not NotifyEmail:
            return [cls(plugin)]
        singles = [copy(plugin) for _ in plugin.targets]
        for single, target in zip(singles, plugin.targets, strict=True):
            single.targets = [target]
        return [cls(single) for single in singles]

    def inert(self, text: str) -> str:
        """One line that reads like `text`, and that the receiver will only show."""
        line = "".join(each if each.isprintable() or each in _JOINERS else " " for each in text)
        line = line.replace("=?", "= ?")  # in a mail's subject, it would start an encoded word
        return _MARKUP.sub(lambda mark: chr(ord(mark[0]) + _TO_FULL_WIDTH), line) if self._acts_on_markup else line

    def send(self, message: AlertMessage) -> str | None:
        """Why it failed, if it did, in words that are all our own."""
        said = _said[threading.get_ident()] = []
        try:
            # `Apprise.notify` would use a pool of threads that the process waits for when it ends.
            if self._plugin.notify(
                title=message.title,
                body=message.body,
                notify_type=_TYPES.get(message.tone, NotifyType.INFO),
                body_format=NotifyFormat.TEXT,
                overflow=OverflowMode.SPLIT if self._splits else OverflowMode.TRUNCATE,
            ):
                return None
        except Exception as error:  # its text and its traceback may hold the URL
            return f"Apprise raised {type(error).__name__}"
        finally:
            del _said[threading.get_ident()]
        found = ((cause, re.search(pattern, "\n".join(said))) for pattern, cause in _CAUSES.items())
        return next((cause.format(*match.groups()) for cause, match in found if match), "it did not take the message")


class Sending:
    """A message on its way, in a thread that nothing has to wait for."""

    def __init__(self, channel: AlertChannel, message: AlertMessage, finished: threading.Event | None = None) -> None:
        self.failure: str | None = "it did not finish answering in time"
        self.is_finished = False
        self.thread = threading.Thread(target=self._run, args=(channel, message, finished), name="alert", daemon=True)
        self.thread.start()

    def _run(self, channel: AlertChannel, message: AlertMessage, finished: threading.Event | None) -> None:
        self.failure, self.is_finished = channel.send(message), True
        if finished:
            finished.set()
