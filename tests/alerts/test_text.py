"""What reaches a receiver when a site's name and a device's message are full of markup."""

import html
import re
import unicodedata

import pytest
from apprise.plugins.discord import NotifyDiscord
from apprise.plugins.slack import NotifySlack

from app.model.parsing import parse_site
from app.service.alerts.channel import AlertChannel
from app.service.alerts.wording import Wording
from app.store.alerts.outbox import Notice
from tests.service.rig import MIDNIGHT_S, island

pytestmark = pytest.mark.slow

MARKUP = "<img src=x> @everyone <!channel> <@123> [a](http://x) **b** _c_ `d` :smile: {{app_id}} &lt; Ålesund"
NAME = "=?utf-8?q?x?=\r\nBcc: a@example.org <b>"


def send(url, count=1):
    (channel,) = AlertChannel.each_of(url)
    notice = Notice(1, "a", "device-offline", "big", f"{MARKUP}\nCleared", "warning", "warning", first_s=MIDNIGHT_S)
    wording = Wording(channel, {1: parse_site(island(id="harbour", name=NAME))}, None, MIDNIGHT_S)
    assert channel.send(wording.message([notice] * count)) is None


@pytest.fixture
def chats(webhook, monkeypatch):
    """Apprise's own Slack and Discord code, posting to the webhook on loopback."""
    local = f"http://127.0.0.1:{webhook.port}"
    monkeypatch.setattr(NotifySlack, "webhook_url", local)
    monkeypatch.setattr(NotifyDiscord, "notify_url", local)
    return {
        "slack": "slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ",
        "discord": f"discord://{'1' * 18}/{'a' * 64}",
        "mattermost": f"mmost://127.0.0.1:{webhook.port}/{'a' * 26}",
        "json": f"{webhook.url}",
    }


def texts(value):
    if isinstance(value, dict | list):
        return [text for each in (value.values() if isinstance(value, dict) else value) for text in texts(each)]
    return [value] if isinstance(value, str) else []


def test_mail_is_plain_text_and_gains_no_header(mailbox):
    send(f"{mailbox.url}&emojis=yes")
    ((_, title, body, mail),) = mailbox.got
    assert mail.get_content_type() == "text/plain" and mail["Bcc"] is None and "?utf-8?q?x?=" in title
    assert MARKUP in body and len(body.splitlines()) == 2


def test_html_mail_is_escaped(mailbox):
    send(f"{mailbox.url}&format=html")
    ((_, _, body, mail),) = mailbox.got
    assert mail.get_body().get_content_type() == "text/html" and set(re.findall("<.*?>", body)) == {"<br/>"}
    assert MARKUP in html.unescape(body).replace("\xa0", " ")


def test_a_webhook_gets_the_text_as_it_is(webhook):
    send(f"{webhook.url}?emojis=yes")
    assert MARKUP in webhook.got[0].body


@pytest.mark.parametrize(
    ("service", "option"),
    [
        *(("slack", option) for option in ("blocks=no", "blocks=yes", "format=markdown")),
        *(("discord", option) for option in ("emojis=yes", "format=markdown")),
        ("mattermost", "image=no"),
        ("json", "format=markdown"),
    ],
)
def test_a_chat_gets_no_mention_link_or_markup_yet_can_be_read(webhook, chats, service, option):
    send(f"{chats[service]}?{option}")
    said = "\n".join(texts(webhook.got[0].raw))
    assert not re.search(r"[@<>`{]|\]\(|\*\*|_c_|:smile:|&lt;", said)
    assert MARKUP in unicodedata.normalize("NFKC", said.replace("\\", "").replace("\u200b", ""))


def test_a_message_fits_its_service_and_counts_what_it_leaves_out(webhook, chats):
    send(chats["discord"], count=100)
    content = webhook.got[0].raw["content"]
    assert len(content) <= 2000 and content.endswith(f"And {100 - content.count('(device-offline')} more.")
