import sys
from datetime import time

import pytest

from app.model.errors import InputError
from app.service.alerts.address_file import read_entries
from app.service.alerts.addresses import dashboard_url, load_addresses

SECRET = "s3cr3t"
URL, OTHER = f"json://ems:{SECRET}@127.0.0.1:9/a?x=1&y=2", f"form://127.0.0.1:9/{SECRET}"


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "notify").write_bytes(text.encode(encoding))
        return str(tmp_path / "notify")

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        f"# who\r\n\r\n{URL}  # ops\r\n  {OTHER}\r\n",
        f"- {URL}\n- url: {OTHER}\n",
        f"version: 1\nurls:\n  - {URL}\n  - {{url: '{OTHER}'}}\n",
        f'{{"addresses": [{{"url": "{URL}"}}, "{OTHER}"]}}',
    ],
)
def test_bare_urls_are_for_warnings_at_every_site(written, text, encoding):
    found = read_entries(written(text, encoding))
    assert [entry[1:] for entry in found] == [(url, None, "warning", None, None) for url in (URL, OTHER)]
    assert SECRET not in repr(found)


@pytest.mark.parametrize(
    "text",
    [
        f"- url: {URL}\n  sites: [harbour, 7]\n  min_severity: critical\n  daily_summary: 7:00\n  name: ops",
        f"urls:\n- {{url: '{URL}', sites: 'harbour, 7', severity: Critical, daily_summary: yes, name: ops}}",
        f"urls:\n- {URL}:\n    sites: [harbour, '7']\n    severity: critical\n    daily_summary: true\n    name: ops",
    ],
)
def test_an_entrys_fields(written, text):
    assert [entry[1:] for entry in read_entries(written(text))] == [(URL, {"harbour", "7"}, "critical", time(7), "ops")]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("# nobody\n", ": names no address"),
        (f"{URL}\n{SECRET}\n", "line 2: url must be an Apprise URL"),
        (f"{URL}, {OTHER}", "line 1: url holds several URLs"),
        (f"{OTHER} sites=a", "line 1: url holds a space"),
        (f"- {URL}\n- sites: [a]", "line 2: url is required"),
        (f"- url: {URL}\n  severity: {SECRET}", "line 2: severity must be info, warning or critical"),
        (f"- url: {URL}\n  severity: info\n  min_severity: info", "line 3: severity and min_severity are one"),
        (f"- url: {URL}\n  {SECRET}: 1", "line 2: has an unknown field"),
        (f"- url: {URL}\n  sites: []", "line 2: sites must be a list"),
        (f"- url: {URL}\n  sites:", "line 2: sites must be a list"),
        (f"- url: {URL}\n  sites: [1.10]", "line 2: sites must be a list"),
        (f"- url: {URL}\n  daily_summary: '25:00'", "line 2: daily_summary must be"),
        (f"- url: {URL}\n  name: {URL}", "line 2: name must be"),
        (f"- {URL}: 1\n  {URL}: 2", "line 2: repeats a key"),
        (f"- *{SECRET}", "line 1: is not valid YAML"),
        (f"- !{SECRET} a", "line 1: is not valid YAML"),
        (f"urls:\n\t- {URL}", "line 2: is indented with a tab"),
        (f"{SECRET}:\n- {URL}", "line 1: has an unknown key"),
    ],
)
def test_an_error_gives_its_line_and_quotes_nothing(written, text, said):
    with pytest.raises(InputError) as raised:
        read_entries(path := written(text))
    message = str(raised.value)
    assert message.startswith(path) and said in message and SECRET not in message.replace(path, "")


@pytest.mark.slow
@pytest.mark.parametrize("url", ["{0}://a", "slack://{0}", "json://u:{0}@", "mailto://u:{0}@example.org?to=nonsense"])
def test_a_url_that_apprise_cannot_use_is_refused_and_not_logged(written, url, caplog):
    caplog.set_level(1)
    with pytest.raises(InputError, match="line 2: Apprise cannot use") as raised:
        load_addresses(written(f"{URL}\n{url.format(SECRET)}"))
    assert SECRET not in str(raised.value).partition("line 2")[2] + caplog.text


@pytest.mark.slow
def test_names_outlast_a_reordering_and_are_not_shared(written):
    first, second = ([each.name for each in load_addresses(written(t))] for t in (f"{URL}\n{OTHER}", f"{OTHER}\n{URL}"))
    assert first == second[::-1] and first[0].startswith("json-")
    with pytest.raises(InputError, match="line 2: has the name of an earlier address"):
        load_addresses(written(f"- {{url: '{URL}', name: a}}\n- {{url: '{OTHER}', name: a}}"))


def test_wrong_settings(written, monkeypatch):
    with pytest.raises(InputError, match=r"^EMS_NOTIFY: must name a file; put the URL in that file$"):
        read_entries(URL)
    with pytest.raises(InputError, match="EMS_PUBLIC_URL"):
        dashboard_url("ems.example.org")
    assert dashboard_url("https://example.org/ems/") == "https://example.org/ems"
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(InputError, match="`notify` extra"):
        load_addresses(written(URL))
