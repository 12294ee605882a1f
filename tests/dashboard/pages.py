"""A browser page that is watched for errors, and a client for the service behind it."""

import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import quote, urlsplit

import httpx
from playwright.sync_api import expect

PATIENCE_S = 30
DESKTOP = {"viewport": {"width": 1400, "height": 1000}}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
VIEWS = {
    "Now": "Supply and demand",
    "The day": "Commitment",
    "Network": "One-line diagram",
    "Savings": "Recent runs",
    "Studies": "Recent studies",
    "Inputs": "Forecasts",
    "Log": "Log",
}
"""Each view of a site, with a card that shows it to be drawn."""
MARKUP = "<img src=x onerror=alert(1)>"
FORMULA = "=1+1"
# Plotly drops unknown tags by itself, but it does follow links and fill in templates.
CHART_MARKUP = '<a href="x">%{y}</a>'
SCRIPT_END = "</script><!--"

WEATHER = {
    "weather": "open-meteo",
    "latitude": 52.5,
    "longitude": 13.4,
    "renewables": [{"id": "roof", "kind": "solar", "rated_kw": 5, "tilt_deg": 30, "azimuth_deg": 180}],
}
HOSTILE_SITE = {
    "id": "hostile",
    "name": MARKUP + SCRIPT_END,
    "currency": "<b>",
    "timezone": "Europe/Berlin",
    "clock": "simulated",
    "generators": [{"id": MARKUP, "max_kw": 100, "cost_per_kwh": 0.3, "must_run": True, "min_kw": 10, "bus": "<i>"}],
    "renewables": [{"id": "sun", "name": CHART_MARKUP, "rated_kw": 50, "bus": "2"}],
    "loads": [{"id": FORMULA, "bus": "2"}],
    "network": {"base_kv": 0.4, "lines": [{"from": "<i>", "to": "2", "r_ohm": 0.01, "x_ohm": 0.01}]},
}


@contextmanager
def watched_page(browser, **device):
    """Fails if the page logs an error, opens an alert or asks another host for anything.

    A test that provokes a refusal lists it in `page.expected_errors`, since Chromium logs each one.
    """
    # The browser's zone is none of the sites', so a time shown in it cannot pass.
    context = browser.new_context(**device or DESKTOP, timezone_id="America/Anchorage")
    context.set_default_timeout(PATIENCE_S * 1000)
    page, errors, urls = context.new_page(), [], []
    page.expected_errors = []
    page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("dialog", lambda dialog: (errors.append(f"alert: {dialog.message}"), dialog.dismiss()))
    page.on("request", lambda request: urls.append(request.url))
    try:
        yield page
        hosts = {urlsplit(url).netloc for url in urls if not url.startswith(("data:", "blob:"))}
        assert hosts <= {urlsplit(page.url).netloc}
        assert [error for error in errors if not any(part in error for part in page.expected_errors)] == []
    finally:
        context.close()


def eventually(read):
    """The first true value that `read` gives."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := read()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return value


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def open_view(page, name):
    link = page.get_by_role("link", name=name, exact=True)
    link.click()
    expect(link).to_have_attribute("aria-current", "page")
    expect(region(page, VIEWS[name])).to_be_visible()


def assert_fits(page):
    """Neither the page nor a table in it has to be scrolled sideways."""
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    too_wide = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth + 1).map(box => box.innerText)"
    assert page.locator(".scroll:has(table), .card").evaluate_all(too_wide) == []


def unit_row(page, name):
    return region(page, "Units").get_by_role("row").filter(has=page.get_by_role("rowheader", name=name, exact=True))


def plotted(page, title, expression):
    """Evaluate `expression` on the `plot` in the card with this title, once it is drawn."""
    plot = region(page, title).locator(".js-plotly-plot")
    plot.locator(".main-svg").first.wait_for()
    return plot.evaluate(f"plot => {expression}")


class Service(httpx.Client):
    def __init__(self, url, key):
        super().__init__(base_url=url, headers={"Authorization": f"Bearer {key}"}, timeout=6 * PATIENCE_S)
        self.url, self.key = url, key

    def call(self, method, path, body=None):
        answer = self.request(method, path, json=body)
        assert answer.is_success, answer.text
        return answer.json() if answer.content else None

    def wait_for_setpoints(self, site_id):
        while self.get("/readyz").is_error:
            time.sleep(0.5)
        eventually(lambda: self.get(f"/v1/sites/{site_id}/setpoints?shadow=true").is_success)

    def visit(self, page, *route, key=None):
        """Sign in by the link, and go to a site's tab or else to the fleet."""
        page.goto(f"{self.url}/#key={key or self.key}")
        page.get_by_role("heading", level=1).wait_for()
        page.goto(f"{self.url}/#/sites/{'/'.join(map(quote, route))}" if route else f"{self.url}/#/fleet")

    def step(self, site_id, time_text, values):
        self.call("POST", f"/v1/sites/{site_id}/measurements", {"time": time_text, "values": values})
        self.call("POST", f"/v1/sites/{site_id}/clock", {"time": time_text})


@contextmanager
def running_demo(*options):
    """`ems demo`: the real service and the simulated plant, in processes of their own."""
    command = [sys.executable, "-m", "app.cli", "demo", "--port", "0", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            link = next(word for line in process.stdout for word in line.split() if word.startswith("http://"))
            with Service(*link.split("/#key=")) as service:
                service.wait_for_setpoints("island-34")
                yield service
        finally:
            process.terminate()
