"""Requests that the test's own server must turn down."""

import json
from urllib.parse import quote

import psutil
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from cytobayes.app.jobs import safe_name
from cytobayes.cli.main import commands
from cytobayes.io.size_limits import MAX_ENTRY_BYTES, MAX_UPLOAD_BYTES


@pytest.fixture
def job(server):
    return json.loads(server.request("POST", "/jobs", '{"kind": "samples"}')[1])["address"]


def test_it_listens_on_loopback_alone(server):
    listening = [x.laddr for x in psutil.net_connections() if x.status == "LISTEN" and x.pid == server.process.pid]
    assert listening == [("127.0.0.1", server.port)] and len(server.token) >= 32


def test_every_request_needs_the_token_the_host_and_the_origin(server, job):
    def listing():
        return sorted([*server.folder.iterdir(), *(server.folder / job.rpartition("/")[2]).rglob("*")])

    before = listing()
    requests = [("GET", path) for path in ("/", "/static/page.js", job, f"{job}/state", "/nothing")]
    requests += [("POST", "/jobs"), ("POST", f"{job}/discard"), ("PUT", f"{job}/files/samples?name=a.fcs")]
    strangers = [
        {"token": False},
        {"token": False, "Cookie": f"cytobayes-{server.port}=wrong"},
        {"Host": f"example.test:{server.port}"},
        {"Host": f"127.0.0.1.example.test:{server.port}"},
        {"Origin": "http://example.test"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{server.port + 1}"},
    ]
    for method, path in requests:
        for headers in strangers:
            status, body, _ = server.request(method, path, '{"kind": "panel"}', **headers)
            assert status == 403 and server.token.encode() not in body, (method, path, headers)
    assert [server.request("GET", f"/?token={x}", token=False)[0] for x in ("", "%C3%A9", server.token[:-1])] == [
        403
    ] * 3
    assert listing() == before

    status, _, headers = server.request("GET", f"/?token={server.token}", token=False, Origin=server.root)
    assert status == 200 and "HttpOnly" in headers["Set-Cookie"] and "SameSite=Strict" in headers["Set-Cookie"]
    assert "default-src 'none'" in headers["Content-Security-Policy"]


def test_nothing_outside_a_job_is_read_or_written(server, job):
    secret, folder = server.folder.parent / "secret.png", server.folder / job.rpartition("/")[2]
    secret.write_text("private words")
    (folder / "report.pdf").symlink_to(secret)
    (folder / ".page/linked.png").symlink_to(secret)
    paths = [f"{job}/download/report.pdf", f"{job}/pictures/linked.png", f"{job}/download/.page/entries.json"]
    for up in ("../", "%2e%2e%2f", "..%5c"):
        paths += [
            f"{start}/{up * n}secret.png"
            for start in ("/static", "/jobs", f"{job}/download", f"{job}/pictures")
            for n in (1, 2, 3)
        ]
    for path in [*paths, f"{job}/download/{secret}"]:
        status, body, _ = server.request("GET", path)
        assert status == 404 and b"private words" not in body, path
    names = ["../../escaped.fcs", "..\\..\\escaped.fcs", str(secret), "..", ".hidden", "a\0b", "x" * 900, ""]
    for number, name in enumerate(names):
        assert server.request("PUT", f"{job}/files/samples?name={quote(name)}", str(number))[0] == 200
    assert len(list((folder / "samples").glob("[!.]*"))) == len(names) and secret.read_text() == "private words"
    assert (
        not list(server.folder.parent.glob("escaped*"))
        and server.request("PUT", f"{job}/files/..?name=a", "x")[0] == 404
    )


@given(st.text())
def test_any_name_becomes_an_ordinary_one(name):
    safe = safe_name(name)
    assert 0 < len(safe.encode()) < 200 and not safe.startswith(".") and not set(safe) & set("/\\\0\n")


def test_too_much_is_refused_before_it_is_sent(server, job):
    status, body, _ = server.request("PUT", f"{job}/files/samples?name=huge.fcs", Content_Length=MAX_UPLOAD_BYTES + 1)
    assert status == 413 and b"huge.fcs" in body and b"command line" in body
    assert server.request("POST", f"{job}/entries", Content_Length=MAX_ENTRY_BYTES + 1)[0] == 413
    assert server.request("PUT", f"{job}/files/samples?name=endless.fcs", Transfer_Encoding="chunked")[0] == 411
    assert [server.request("POST", f"{job}/entries", text)[0] for text in ("[", "[1]", '{"lot": 3}')] == [400] * 3
    assert not list((server.folder / job.rpartition("/")[2]).glob("samples/*"))


def test_an_upload_streams_to_the_disk(server, job):
    process, piece, count = psutil.Process(server.process.pid), bytes(2**20), 200
    sizes = [process.memory_info().rss]

    def pieces():
        for _ in range(count):
            sizes.append(process.memory_info().rss)
            yield piece

    assert (
        server.request("PUT", f"{job}/files/samples?name=large.fcs", pieces(), Content_Length=count * len(piece))[0]
        == 200
    )
    kept = server.folder / job.rpartition("/")[2] / "samples/large.fcs"
    assert kept.stat().st_size == count * len(piece) and max(sizes) - sizes[0] < 40 * 2**20
    assert server.request("POST", f"{job}/discard")[0] == 200 and not kept.exists()


def test_a_taken_port_and_a_missing_file_are_refused(server, tmp_path):
    for words, cause in ((["--port", str(server.port)], "cannot listen"), (["nothing.fcs"], "nothing.fcs")):
        outcome = CliRunner().invoke(commands, ["app", "--no-browser", "--folder", str(tmp_path), *words])
        assert outcome.exit_code == 2 and cause in outcome.output
    assert not list(tmp_path.iterdir())
