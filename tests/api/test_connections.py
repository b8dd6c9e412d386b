"""What callers can do on a bare socket, to a real service."""

import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.client import parse_headers

import httpx
import pytest

import coldloop
from coldloop._runs.local_service import free_port, local_service, wait_until_ready
from coldloop.api.examples import cycle_examples
from coldloop.api.server import MAX_HEAD
from validation.support import UNCOMPILED

STEP = cycle_examples(coldloop.load_plant())["/pnmpc-step"]
BODY = json.dumps(STEP).encode()
START = b"POST /pnmpc-step HTTP/1.1\r\nHost: localhost\r\n"
LENGTH = b"Content-Length: %d\r\n" % len(BODY)
HEAD = START + LENGTH + b"\r\n"
CHUNKED = START + b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n" % (len(BODY), BODY)
UPGRADE = (
    b"Connection: Upgrade, HTTP2-Settings\r\nHTTP2-Settings: AAEAAEAA\r\nUpgrade: h2c\r\n"  # Java's
)


@pytest.fixture(scope="module")
def service():
    with local_service(environment=UNCOMPILED) as service:
        yield service
        service.process.terminate()
        assert service.process.wait(30) == 0
        assert "Traceback" not in service.log.read_text()


@contextmanager
def connected(url):
    with socket.create_connection(("127.0.0.1", httpx.URL(url).port), 30) as line:
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with line.makefile("rb") as replies:
            yield line.sendall, replies


def answer(replies):
    """The next reply's code, and its status if it has one."""
    code = int(replies.readline().split()[1])
    body = replies.read(int(parse_headers(replies).get("Content-Length", 0)))
    return code, json.loads(body)["status"] if body.startswith(b"{") else None


WAYS = {
    "whole": [HEAD + BODY],
    "a body in pieces": [HEAD, BODY[:9], BODY[9:]],
    "a head in pieces": [HEAD[:9], HEAD[9:-1], HEAD[-1:] + BODY],
    "a whole URL": [HEAD.replace(b" /", b" http://localhost:8000/") + BODY],
    "chunked": [CHUNKED + b"\r\n"],
    "an offer to upgrade": [START + UPGRADE + LENGTH + b"\r\n" + BODY],
    "bare line feeds": [HEAD.replace(b"\r", b"") + BODY],
    "a folded header": [START + b"Accept: a,\r\n b\r\n" + LENGTH + b"\r\n" + BODY],
    "the length twice": [START + 2 * LENGTH + b"\r\n" + BODY],
    "long cookies": [START + b"Cookie: " + b"a" * 16_000, b"\r\n" + LENGTH + b"\r\n" + BODY],
}


@pytest.mark.parametrize("way", WAYS)
def test_a_step_is_answered_however_it_is_sent_and_so_is_the_next(service, way):
    with connected(service.url) as (send, replies):
        for pieces in (WAYS["whole"], WAYS[way], WAYS["whole"]):
            for piece in pieces:
                send(piece)
                time.sleep(0.05)
            assert answer(replies) == (200, "ok")


@pytest.mark.parametrize("first", [b"", HEAD + BODY], ids=["at once", "after a call"])
@pytest.mark.parametrize(
    ("start", "more"),
    [
        (b"GET /", b"a"),
        (START + b"Cookie: ", b"a"),
        (START, b"a: b\r\n"),
        (CHUNKED + b"Trailer: ", b"a"),
    ],
    ids=["URL", "one header", "many headers", "trailer"],
)
def test_a_head_without_end_is_refused(service, first, start, more):
    with connected(service.url) as (send, replies):
        if first:
            send(first)
            assert answer(replies) == (200, "ok")
        send(start + more * (MAX_HEAD // len(more) + 1))
        assert replies.read().startswith(b"HTTP/1.1 400 ")


def test_a_body_framed_in_two_ways_is_not_taken_for_a_second_request(service):
    with connected(service.url) as (send, replies):
        send(START + b"Content-Length: 0\r\n" + LENGTH + b"\r\nGET /health HTTP/1.1\r\n\r\n")
        assert replies.read().count(b"HTTP/1.1 ") == 1


@pytest.mark.parametrize("hosts", [b"", b"Host: a\r\nhost: b\r\n"], ids=["none", "two"])
def test_a_request_must_name_one_host(service, hosts):
    """As RFC 9112 says in section 3.2, so that a proxy and the service cannot disagree."""
    with connected(service.url) as (send, replies):
        send(b"GET /health HTTP/1.1\r\n" + hosts + b"\r\n")
        assert replies.readline().startswith(b"HTTP/1.1 400 ")


def test_pipelined_requests_are_answered_in_order(service):
    lost = b"GET /nowhere HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with connected(service.url) as (send, replies):
        send(HEAD + BODY[:9])
        time.sleep(0.05)
        send(BODY[9:] + lost + 49 * (HEAD + BODY + lost))
        assert [answer(replies) for _ in range(100)] == 50 * [(200, "ok"), (404, "not_found")]


def test_a_caller_may_wait_for_leave_to_send_its_body(service):
    with connected(service.url) as (send, replies):
        send(START + b"Expect: 100-continue\r\n" + LENGTH + b"\r\n")
        assert answer(replies) == (100, None)
        send(BODY)
        assert answer(replies) == (200, "ok")


def test_the_rest_of_a_refused_body_is_skipped(service):
    with connected(service.url) as (send, replies):
        send(START + b"Content-Length: 1000000\r\n\r\n")
        assert answer(replies) == (413, "too_large")
        send(b" " * 1_000_000 + HEAD + BODY)
        assert answer(replies) == (200, "ok")


@pytest.mark.long
def test_a_body_that_stalls_is_refused_and_one_that_is_cut_off_is_logged(service):
    time.sleep(0.5)  # for the lines of earlier calls
    before = len(service.log.read_text())
    with connected(service.url) as (send, replies):
        send(HEAD + BODY[:9])
        with connected(service.url) as (send_other, _):
            send_other(HEAD + BODY[:9])
        assert answer(replies) == (422, "bad_input")
    time.sleep(0.5)
    assert service.log.read_text()[before:].count("did not arrive whole") == 2


def test_a_method_or_path_with_no_endpoint_is_still_answered(service):
    with httpx.Client(base_url=service.url, trust_env=False) as http:
        wrong = http.get("/pnmpc-step")
        assert (wrong.json()["status"], wrong.headers["allow"]) == ("wrong_method", "POST")
        assert http.post("/pnmpc-step/", json=STEP, follow_redirects=True).json()["valid"]


@pytest.mark.parametrize("path", ["/", "/docs", "/health", "/plants", "/openapi.json", "/nowhere"])
def test_head_gives_the_headers_of_get_and_no_body(service, path):
    with httpx.Client(base_url=service.url, trust_env=False) as http:
        head, whole = http.head(path), http.get(path)
    assert (head.status_code, head.content) == (whole.status_code, b"")
    assert int(head.headers["content-length"]) == len(whole.content) > 0


def test_a_url_that_is_none_is_not_found(service):
    with connected(service.url) as (send, replies):
        send(b"GET http://[oops/health HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert answer(replies) == (404, "not_found")


@pytest.mark.long
def test_every_call_is_answered_and_logged_before_a_stop():
    def call(way):
        with connected(url) as (send, replies):
            for _ in range(10):
                send(b"".join(way))
                assert answer(replies) == (200, "ok")

    with local_service(environment=UNCOMPILED) as (url, process, log):
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(call, WAYS.values()))
        process.terminate()
        assert process.wait(30) == 0
        lines = [json.loads(line) for line in log.read_text().splitlines() if line[0] == "{"]
    assert [line["request"] for line in lines] == 10 * len(WAYS) * [BODY.decode()]


@pytest.mark.long
def test_a_log_that_nobody_reads_costs_lines_and_no_call():
    port = free_port()
    url, command = f"http://127.0.0.1:{port}", ["-m", "coldloop", "serve", "--port", str(port)]
    with subprocess.Popen(
        [sys.executable, *command], stdout=subprocess.PIPE, env=UNCOMPILED
    ) as run:
        try:
            assert wait_until_ready(url, run)
            with connected(url) as (send, replies):
                for _ in range(3000):
                    send(START + b"Content-Length: 2\r\n\r\n[]")
                    assert answer(replies) == (422, "bad_input")
            metrics = httpx.get(f"{url}/metrics", trust_env=False).text
        finally:
            run.terminate()
        assert run.wait(30) == 0
    assert 0 < float(metrics.partition("\ncoldloop_log_lines_dropped_total ")[2].split()[0]) < 1000
