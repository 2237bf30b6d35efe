"""Servers that never finish an answer, proxies, and what is logged."""

import logging
import socket
import threading
import time
from contextlib import suppress

import pytest

from cpd_flow.alerts import http
from cpd_flow.alerts.http import Endpoint, TryLater, Undeliverable


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 OK\r\nX: ", b"HTTP/1.1 500 No\r\n\r\n"])
def test_an_answer_that_trickles_is_given_up(monkeypatch, start):
    def trickle():
        with listener.accept()[0] as client, suppress(OSError):
            client.sendall(start)
            for _ in range(90):
                time.sleep(0.1)
                client.sendall(b"x")
            finished.set()

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(http, "_TIMEOUT", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        finished = threading.Event()
        threading.Thread(target=trickle, daemon=True).start()
        with pytest.raises(TryLater, match="gave no answer"):
            Endpoint("webhook_url", f"http://127.0.0.1:{listener.getsockname()[1]}/").post({})
        assert not finished.is_set()


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_proxy_that_wants_a_login_is_not_tried_for_ever(new_server, monkeypatch, scheme):
    proxy, server = new_server(), new_server()
    proxy.answer = lambda body: 407
    monkeypatch.setenv(f"{scheme}_proxy", f"http://127.0.0.1:{proxy.http.server_port}")
    monkeypatch.setenv("no_proxy", "10.0.0.0/8")
    with pytest.raises(Undeliverable, match="the proxy answered 407"):
        Endpoint("webhook_url", server.url.replace("http", scheme)).post({})
    monkeypatch.setenv("no_proxy", "localhost, 127.0.0.0/8")
    Endpoint("webhook_url", server.url).post({})
    assert len(proxy.requests) == len(server.requests) == 1


@pytest.mark.parametrize("exempt", ["127.0.0.1", "*", "fd00::/8, 127.0.0.0/24"])
def test_a_proxy_gets_its_login_and_no_proxy_goes_past_it(new_server, monkeypatch, exempt):
    proxy, server = new_server(), new_server()
    monkeypatch.setenv("http_proxy", f"me:p%40ss@127.0.0.1:{proxy.http.server_port}")
    monkeypatch.setenv("no_proxy", "localhost")
    Endpoint("webhook_url", server.url).post([1])
    monkeypatch.setenv("no_proxy", exempt)
    Endpoint("webhook_url", server.url).post([2])
    assert (proxy.taken, server.taken) == ([[1]], [[2]])
    assert proxy.requests[0].headers["Proxy-Authorization"] == "Basic bWU6cEBzcw=="


def test_a_proxy_of_another_kind_is_refused_without_being_quoted(server, monkeypatch):
    monkeypatch.setenv("http_proxy", f"socks5://me:hunter2@127.0.0.1:{server.http.server_port}")
    monkeypatch.setenv("no_proxy", "localhost")
    with pytest.raises(ValueError, match="^HTTP_PROXY must be a URL that starts with http:// or https://$"):
        Endpoint("webhook_url", server.url)


def test_a_request_logs_nothing_even_when_debugging(server, caplog):
    with caplog.at_level(logging.DEBUG):
        Endpoint("webhook_url", server.url).post({})
    assert server.taken == [{}] and not caplog.records
