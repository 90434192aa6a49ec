"""Our own server lets only its own page in."""

import json
import socket
import subprocess
from pathlib import Path

import psutil
import pytest
from consoles import Client
from lab import road
from support import COMMAND

import rigdrive
from rigdrive import InputError
from rigdrive.console.scratch import plain_name
from rigdrive.console.server import Server

READING = ["", "static/main.js", "pulse", "summary", "outline", "charts", "worst", "drive", "download", "report"]
REQUESTS = [*(("GET", path) for path in READING), *(("POST", path) for path in ("upload", "order", "stop", "watch"))]


@pytest.fixture
def console(lab, serve):
    lab.start()
    return serve(lab.folder, max_upload=0.001)


def test_it_listens_on_the_loopback_alone(console):
    ours = [each.laddr.ip for each in psutil.Process().net_connections() if each.laddr.port == console.port]
    assert set(ours) == {"127.0.0.1"}


def test_each_start_has_a_long_token_of_its_own(console, lab, serve):
    other = serve(lab.folder)
    assert len(console.home) > 30 and other.request("GET", console.home + "pulse").status == 403


def test_no_request_passes_without_the_whole_token(console):
    starts = [
        "/",
        console.home[:-2] + "/",
        console.home[:-1] + "x/",
        console.home.swapcase(),
        "/%C3%A4/",
        "/x" + console.home,
    ]
    assert {console.request(method, start + path).status for start in starts for method, path in REQUESTS} == {403}


@pytest.mark.parametrize("host", ["rig.example", "rig.example:{port}", "127.0.0.1:1", "127.0.0.1.example:{port}", ""])
def test_another_host_name_is_refused(console, host):
    headers = {"Host": host.format(port=console.port)}
    assert {console.request(method, path, headers=headers).status for method, path in REQUESTS} == {403}


@pytest.mark.parametrize("origin", ["http://rig.example", "null", "http://127.0.0.1:1", "https://127.0.0.1:{port}"])
def test_another_page_is_refused(console, origin):
    headers = {"Origin": origin.format(port=console.port)}
    assert {console.request(method, path, headers=headers).status for method, path in REQUESTS} == {403}


@pytest.mark.parametrize("name", ["127.0.0.1", "localhost"])
def test_our_own_names_are_let_in(console, name):
    host = f"{name}:{console.port}"
    assert console.request("POST", "stop", headers={"Host": host, "Origin": f"http://{host}"}).status == 200


def test_looking_never_acts(console):
    assert {console.request("GET", path).status for path in ("upload", "order", "stop", "watch")} == {405}


def test_no_file_but_the_pages_own_is_served(console, lab):
    names = [
        "../routes.py",
        "..%2Froutes.py",
        "..%5Croutes.py",
        "%2e%2e/%2e%2e/version.py",
        str(lab.folder / "profile.toml"),
    ]
    answers = [console.request("GET", f"static/{name}") for name in names] + [console.request("GET", "iteration.json")]
    assert {answer.status for answer in answers} == {404}


@pytest.mark.parametrize("path", ["outline", "report"])
def test_an_event_is_no_path(console, lab, path):
    answer = console.request("GET", path, view="Response", event=str(lab.folder))
    assert answer.status == 400 and "no event" in answer.json["error"]


def test_the_paths_in_a_playlist_are_not_opened(lab, serve):
    lab.start(plays=1).export(lab.home / "private.drv")
    (lab.home / "list.csv").write_text(f"Drive,Repeats\n{lab.home / 'private.drv'},1\n")
    console = serve(lab.folder)
    assert "does not have" in console.do("playlist", fails=True, playlist=console.upload(lab.home / "list.csv"))["text"]


@pytest.mark.parametrize(
    "given, kept",
    [
        ("../../a.rsp", "a.rsp"),
        ("C:\\x\\b.csv", "b.csv"),
        ("..", "upload"),
        ("con.rsp", "_con.rsp"),
        ("a:b\0.h5", "a_b_.h5"),
    ],
)
def test_an_upload_keeps_only_a_plain_name(given, kept):
    assert plain_name(given) == kept


@pytest.mark.parametrize("size, status", [(1000, 200), (1001, 413)])
@pytest.mark.parametrize("states_its_length", [True, False])
def test_the_limit_on_uploads(console, size, status, states_its_length):
    body = b"x" * size if states_its_length else iter([b"x" * 500, b"x" * (size - 500)])
    answer = console.request("POST", "upload", body, name="big.rsp")
    assert answer.status == status
    assert status == 200 or ("big.rsp" in answer.json["error"] and "--max-upload" in answer.json["error"])


@pytest.mark.parametrize("body", ["", "[]", '{"order": "format"}', '{"order": "play", "revision": "", "passes": 0}'])
def test_a_malformed_order_gets_a_message(console, body):
    answer = console.request("POST", "order", body)
    assert answer.status == 400 and answer.json["error"]


def test_the_page_may_load_nothing_from_elsewhere_and_may_not_be_framed(console):
    policy = console.request("GET", "").headers["content-security-policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy


def test_an_order_from_a_page_that_is_out_of_date_is_refused(console, lab):
    revision = console.get("pulse")["revision"]
    lab.loop.step(lab.recording())
    files, order = lab.files(), {"order": "rollback", "to": 0, "revision": revision}
    assert console.request("POST", "order", json.dumps(order)).status == 409
    assert console.request("GET", "drive", revision=revision).status == 409 and lab.files() == files


def test_a_port_in_use_is_named(lab):
    lab.start()
    with socket.create_server(("127.0.0.1", 0)) as ours, pytest.raises(InputError, match="--port 0"):
        Server(lab.folder, port=ours.getsockname()[1]).__enter__()


@pytest.mark.parametrize(
    "words, message",
    [
        (["."], "neither an iteration nor a job"),
        (["loop/profile.toml"], "this is a rig's profile"),
        (["gone"], "no such file"),
        (["loop", "--port", 70000], "--port"),
        (["loop", "--watch", "gone"], "no such folder"),
        (["loop", "--watch", "loop"], "rigdrive writes here itself"),
        (["loop/target.h5", "--watch", "."], "leave it out for a record"),
    ],
)
def test_the_command_names_a_slip(lab, cli, words, message):
    lab.start()
    assert message in cli("console", *words, "--no-browser", status=2).err


def test_the_command_prints_an_address_that_answers(tmp_path):
    rigdrive.write(road(), tmp_path / "road.rsp")
    words = [*COMMAND, "console", "road.rsp", "--port", "0", "--no-browser"]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert Client(process.stdout.readline().strip()).get("summary")["title"] == "road.rsp"
        finally:
            process.terminate()


def test_the_command_opens_the_browser_and_leaves_nothing_behind(lab, cli, monkeypatch):
    opened, scratch = [], lab.home / "scratch"
    scratch.mkdir()
    lab.start()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    monkeypatch.setattr("webbrowser.open", lambda address: opened.extend([address, *Path(scratch).iterdir()]))
    monkeypatch.setattr(Server, "wait", lambda *_: None)
    assert cli("console", "loop").out.strip() == opened[0] and len(opened) == 2 and not list(scratch.iterdir())
