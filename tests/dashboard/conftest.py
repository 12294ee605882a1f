import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.pages import PATIENCE_S, Service, watched_page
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


@pytest.fixture(scope="module")
def demo(browser):
    """`ems demo`: the real service and the simulated plant, in processes of their own."""
    command = [sys.executable, "-m", "app.cli", "demo", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            link = next(word for line in process.stdout for word in line.split() if word.startswith("http://"))
            with Service(*link.split("/#key=")) as service:
                service.wait_for_setpoints("island-34")
                yield service
        finally:
            process.terminate()
