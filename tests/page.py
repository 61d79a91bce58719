"""A server of the test's own, and Chromium on its page."""

import base64
import http.client
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit

import psutil
from playwright.sync_api import expect, sync_playwright

from tests.conftest import need

PATIENCE = 240_000  # milliseconds; a first fit compiles the model, on a machine that runs other tests too
AS_INSTALLED = {key: value for key, value in os.environ.items() if key != "CMDSTAN"}  # a plain install has none
expect.set_options(timeout=PATIENCE)

_DROP = """([selector, files]) => {
  const dataTransfer = new DataTransfer();
  for (const [name, text] of files) {
    dataTransfer.items.add(new File([Uint8Array.from(atob(text), (x) => x.charCodeAt(0))], name));
  }
  const event = new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true });
  document.querySelector(selector).dispatchEvent(event);
}"""


class Server:
    def __init__(self, folder, *paths):
        self.folder = folder
        command = [sys.executable, "-m", "cytobayes", "app", "--port", "0", "--no-browser", "--folder", folder, *paths]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=AS_INSTALLED)
        self.address = self.process.stdout.readline().strip()
        parts = urlsplit(self.address)
        self.port, self.token = parts.port, parse_qs(parts.query)["token"][0]
        self.root = f"http://127.0.0.1:{self.port}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.send_signal(signal.SIGINT)
        self.process.communicate(timeout=60)

    def workers(self):
        return psutil.Process(self.process.pid).children()

    def request(self, method, path, body=None, token=True, **headers):
        """The status, the body and the headers."""
        cookie = {"Cookie": f"cytobayes-{self.port}={self.token}"} if token else {}
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, body, cookie | {key.replace("_", "-"): x for key, x in headers.items()})
            response = connection.getresponse()
            return response.status, response.read(), response.headers
        finally:
            connection.close()

    def job_of(self, page):
        return self.folder / page.url.rpartition("/")[2]


@contextmanager
def chromium():
    need(program := shutil.which("chromium"), "chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


def open_page(browser, address):
    """`page.faults` gathers what a script throws, any dialog, and any request to another server."""
    page = browser.new_context(viewport={"width": 1366, "height": 768}).new_page()
    page.set_default_timeout(PATIENCE)
    page.faults, root = [], address[: address.index("/", 8)]
    page.on("pageerror", page.faults.append)
    page.on("dialog", lambda dialog: (page.faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.startswith(root) or page.faults.append(request.url))
    page.on("console", lambda line: "Content Security Policy" in line.text and page.faults.append(line.text))
    page.goto(address)
    return page


def drop(page, selector, *paths):
    page.wait_for_selector(selector)
    page.evaluate(_DROP, [selector, [(path.name, base64.b64encode(path.read_bytes()).decode()) for path in paths]])


def choose(page, slot, *paths):
    page.locator(f'[id="choose:{slot}"]').set_input_files(paths)


def start(page, title):
    page.get_by_role("region", name=title).get_by_role("button", name="Start").click()
    page.wait_for_selector("body[data-phase=form]")


def run(page):
    page.locator("#run").click()
    page.wait_for_selector("body[data-phase=answer], main > [role=alert]:not([hidden])")
    assert page.locator("body[data-phase=answer]").count(), page.locator("main").inner_text()


def download(page, name, folder):
    with page.expect_download() as coming:
        page.get_by_role("link", name=name, exact=True).click()
    coming.value.save_as(path := folder / coming.value.suggested_filename)
    return path
