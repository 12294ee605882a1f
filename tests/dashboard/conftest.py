import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from playwright.sync_api import expect, sync_playwright

from app.api.temporary import temporary_service
from tests.dashboard.pages import PATIENCE_S, PHONE, Service, running_demo, watched_page
from tests.support import require


# Playwright runs an event loop while it is open, so it must be closed before other folders' tests run theirs.
@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    require(path, "Chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    with watched_page(browser) as page:
        yield page


@pytest.fixture
def phone(browser):
    with watched_page(browser, **PHONE) as page:
        yield page


@pytest.fixture(scope="module")
def service(browser):
    """Its weather host is on loopback, and refuses every call."""
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as weather:
        threading.Thread(target=weather.serve_forever, daemon=True).start()
        settings = {"EMS_WEATHER_URL": f"http://127.0.0.1:{weather.server_port}"}
        with temporary_service(settings) as running, Service(running.url, running.key) as service:
            yield service
        weather.shutdown()


@pytest.fixture(scope="module")
def demo(browser):
    with running_demo() as service:
        yield service
