"""The server's guards, and the command."""

import json
import multiprocessing
import select
import subprocess
import sys
import time
from http.client import HTTPConnection
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from symqn.web.request import MOST_BYTES
from symqn.web.server import PageServer
from tests.support import ROOT, cli
from tests.support.web_server import SLOW_REQUEST, running

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def server():
    with running(PageServer(0, "M/M/1")) as server:
        yield server


def send(server, method, path, body=None, headers=JSON):
    connection = HTTPConnection(*server.server_address, timeout=60)
    connection.request(method, path, body, headers)
    return connection.getresponse()


def last_line(response):
    return json.loads(response.read().splitlines()[-1])


def test_it_listens_on_the_loopback_and_serves_the_page(server):
    assert server.socket.getsockname()[0] == "127.0.0.1"
    response = send(server, "GET", "/")
    assert b"<title>symqn" in response.read()
    assert "default-src 'self'" in response.headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("method", "path", "headers", "status"),
    [
        ("GET", "/", {"Host": "other.test"}, 403),
        ("GET", "/settings.json", {"Origin": "http://other.test"}, 403),
        ("POST", "/answer", {**JSON, "Origin": "null"}, 403),
        ("POST", "/answer", {**JSON, "Origin": "http://127.0.0.1:1"}, 403),
        ("POST", "/answer", {"Content-Type": "text/plain"}, 415),
        ("POST", "/answer", {**JSON, "Content-Length": str(MOST_BYTES + 1)}, 413),
        ("POST", "/answer", {**JSON, "Content-Length": "-1"}, 411),
        ("POST", "/other", JSON, 404),
        ("GET", "/../server.py", {}, 404),
        ("GET", "/own.toml", {}, 404),
    ],
)
def test_a_request_is_refused(server, method, path, headers, status):
    Path("own.toml").write_text("private")
    assert send(server, method, path, None, headers).status == status


def test_a_request_that_trickles_in_is_cut_off(server, monkeypatch):
    monkeypatch.setattr(server.RequestHandlerClass, "timeout", 0.3)
    connection = HTTPConnection(*server.server_address, timeout=60)
    connection.request("POST", "/answer", None, {**JSON, "Content-Length": "200"})
    sent = 0
    while sent < 200 and not select.select([connection.sock], [], [], 0.05)[0]:
        connection.send(b" ")
        sent += 1
    connection.close()
    assert sent < 200


@pytest.mark.slow
def test_a_client_that_leaves_ends_its_work(server):
    before = set(multiprocessing.active_children())
    response = send(server, "POST", "/answer", json.dumps(SLOW_REQUEST))
    response.readline()
    response.close()
    for _ in range(200):
        time.sleep(0.05)
        if ended := before - set(multiprocessing.active_children()):
            break
    assert len(ended) == 1
    request = json.dumps({"ask": "describe", "model": "M/M/1"})
    assert last_line(send(server, "POST", "/answer", request))["title"] == "M/M/1"


@pytest.mark.slow
def test_work_past_the_time_limit_is_ended():
    with running(PageServer(0, "M/M/1", seconds=0.5)) as server:
        before = set(multiprocessing.active_children())
        reply = last_line(send(server, "POST", "/answer", json.dumps(SLOW_REQUEST)))
        assert "more than 0.5 seconds" in reply["error"]
        assert len(before - set(multiprocessing.active_children())) == 1


@pytest.mark.slow
def test_the_command_opens_at_a_file():
    text = (ROOT / "symqn/examples/mmck.toml").read_text()
    Path("own.toml").write_text(text)
    command = [sys.executable, "-m", "symqn", "web", "own.toml", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().split()[3]
            with build_opener(ProxyHandler({})).open(url + "settings.json") as response:
                assert json.load(response)["start"] == text
        finally:
            process.terminate()


def test_the_command_refuses(server, monkeypatch):
    assert "cannot listen" in cli("web", "--port", server.server_port, "--no-browser").output
    assert "nothing" in cli("web", "nothing", "--no-browser").output
    Path("full").mkdir()
    Path("full/mine").write_text("kept")
    assert "not empty" in cli("web", "--export", "full").output
    monkeypatch.setenv("PATH", "")
    assert "install Node.js" in cli("web", "--export", "site").output
    assert sorted(map(str, Path().rglob("*"))) == ["full", "full/mine"]
