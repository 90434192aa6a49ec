"""Reaching a console of our own: by plain requests, and through a real browser."""

import http.client
import json
import os
import shutil
import time
from contextlib import contextmanager
from types import SimpleNamespace
from urllib.parse import urlencode, urlsplit

import pytest

import rigdrive

# A laptop of 1366 x 768, less the browser's own bars.
LAPTOP = {"width": 1366, "height": 657}
_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]


@contextmanager
def launched():
    api = pytest.importorskip("playwright.sync_api")
    program = os.environ.get("RIGDRIVE_BROWSER") or shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("there is no chromium on the PATH, and RIGDRIVE_BROWSER names no browser")
    api.expect.set_options(timeout=30_000)
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_OFFLINE)


def saved(record, path):
    rigdrive.write(record, path, force=True)
    return path


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


class Client:
    def __init__(self, address):
        self.address, self.port, self.home = address, urlsplit(address).port, urlsplit(address).path

    def request(self, method, path, body=None, headers=None, **query):
        """A `path` without a slash in front starts at the token."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        whole = (path if path.startswith("/") else self.home + path) + (f"?{urlencode(query)}" if query else "")
        connection.request(method, whole, body, headers or {})
        answer = connection.getresponse()
        content = answer.read()
        connection.close()
        is_json = answer.getheader("content-type") == "application/json"
        data = json.loads(content) if is_json else None
        return SimpleNamespace(status=answer.status, headers=answer.headers, content=content, json=data)

    def get(self, path, **query):
        answer = self.request("GET", path, **query)
        assert answer.status == 200, answer.content
        return answer.json if answer.json is not None else answer.content

    def upload(self, path):
        return self.request("POST", "upload", path.read_bytes(), name=path.name).json["upload"]

    def send(self, order, **details):
        body = {"order": order, "revision": self.get("pulse")["revision"], **details}
        return self.request("POST", "order", json.dumps(body))

    def outcome(self):
        return until(lambda: not (pulse := self.get("pulse"))["busy"] and pulse["outcome"])

    def do(self, order, fails=False, **details):
        answer = self.send(order, **details)
        assert answer.status == 200, answer.content
        outcome = self.outcome()
        assert outcome["has_failed"] == fails, outcome["text"]
        return outcome

    def task(self):
        return self.get("summary")["step"]["task"]

    def waiting_drive(self):
        return self.request("GET", "drive", revision=self.get("pulse")["revision"])
