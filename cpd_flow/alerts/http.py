"""Making HTTP requests to a receiver of alerts, and sorting the failures by whether a retry may help.

A URL may be a secret, as Slack's are. So no error or log line that comes from here holds any part of one.
delivery.py does the retrying.
"""

import base64
import json
import re
import socket
import ssl
import threading
import time
from contextlib import suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import unquote, urlsplit

import httpx

from cpd_flow.kafka.http_setup import is_web_address, proxy_for

_TIMEOUT = 10.0  # seconds, for a whole request
_LONGEST_RETRY_AFTER = 86_400.0
_LARGEST_ANSWER = 256 * 2**20
_WORTH_RETRYING = {408, 425, 429, *range(500, 600)} - {501, 505}
_PROXY_REFUSES = "the proxy answered 407; put its user and password in HTTPS_PROXY or HTTP_PROXY"


class TryLater(Exception):
    """A failure that may pass. `seconds` is the least wait that the receiver asked for."""

    def __init__(self, reason: str, seconds: float = 0.0) -> None:
        super().__init__(reason)
        self.seconds = seconds


class Undeliverable(Exception):
    """A failure that trying again will not mend."""


class TooLarge(Undeliverable):
    """The receiver might take the same events in smaller messages."""


class Endpoint:
    """One URL, with its login and proxy. Redirects are not followed, since they could leak a secret."""

    def __init__(self, option: str, url: str, token: str | None = None, *, path: str = "") -> None:
        """`option` is the name of the option that gave the URL, and stands for the URL in errors.

        `path` is added to the URL's own path, unless that already ends with it.
        """
        url, token = url.strip(), (token or "").strip()
        if not is_web_address(url):
            raise ValueError(f"{option} must be a URL that starts with http:// or https://, with no spaces")
        if not re.fullmatch(r"[ -~]*", token):
            raise ValueError(f"the token for {option} must be one line of ASCII")
        parts = urlsplit(url)
        self._option, self._secrets = option, f"{url} {unquote(url)} {token}".lower()
        self._headers = {
            "Content-Type": "application/json",
            "User-Agent": "cpd-flow",
            "Accept-Encoding": "identity",
        }
        if parts.username is not None and token:
            raise ValueError(f"give {option} a user and password, or a token, not both")
        if parts.username is not None:
            pair = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = "Basic " + base64.b64encode(pair.encode()).decode()
        elif token:
            self._headers["Authorization"] = f"Bearer {token}"
        if path:
            parts = parts._replace(path=parts.path.rstrip("/").removesuffix(path) + path)
        self._url = parts._replace(netloc=parts.netloc.rpartition("@")[2], fragment="").geturl()
        self._proxy = proxy_for(urlsplit(self._url))
        # Unlike httpx's default, this trusts the authorities that are installed on the system.
        self._tls = ssl.create_default_context()

    def post(self, document: Any) -> None:
        self._request(self._url, json.dumps(document, separators=(",", ":")).encode())

    def get(self, query: str) -> bytes:
        return self._request(self._url + ("&" if "?" in self._url else "?") + query, None)

    def _request(self, url: str, body: bytes | None) -> bytes:
        try:
            status, retry_after, text = self._exchange(url, body)
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
            raise _without_address(error) from None
        if 200 <= status < 300:
            return text
        answer = f"it answered {status}{self._error_code(text)}"
        if status == 407:
            raise Undeliverable(_PROXY_REFUSES)
        if status in _WORTH_RETRYING:
            raise TryLater(answer, seconds_to_wait(retry_after))
        if status == 413:
            raise TooLarge(f"{answer}: the message is too large")
        if 300 <= status < 400:
            raise Undeliverable(
                f"{answer}, and redirects are not followed; set {self._option} to the final URL"
            )
        raise Undeliverable(
            f"{answer}; check {self._option}{(' and its credentials' if status in (401, 403) else '')}"
        )

    def _exchange(self, url: str, body: bytes | None) -> tuple[int, str, bytes]:
        """Make one request on a new connection. Return the status, the Retry-After header and the body."""
        method = "GET" if body is None else "POST"
        with (
            _Deadline(_TIMEOUT) as deadline,
            httpx.Client(verify=self._tls, proxy=self._proxy, timeout=_TIMEOUT, trust_env=False) as client,
            client.stream(
                method, url, content=body, headers=self._headers, extensions={"trace": deadline.trace}
            ) as response,
        ):
            # Of a refusal only a short error code is wanted, and of an accepted POST nothing at all.
            limit = 100 if response.status_code >= 300 else _LARGEST_ANSWER if body is None else 0
            return response.status_code, response.headers.get("Retry-After", ""), _read_up_to(response, limit)

    def _error_code(self, body: bytes) -> str:
        """A refusal's body in brackets, if it is a bare code such as Slack's `channel_is_archived`.

        Any other text is left out, because it may quote the URL or the token.
        """
        text = body.decode(errors="replace").strip()
        is_code = re.fullmatch(r"[a-z]+(_[a-z]+){1,6}", text) and text not in self._secrets
        return f" ({text})" if is_code else ""


class _Deadline:
    """One time limit for a whole request, as a `with` block that raises `TimeoutError` if it ran out.

    httpx limits each read separately, so a server that sends a byte now and then could hold a request for
    ever. A timer therefore shuts the request's socket down when the time is over.
    """

    def __init__(self, seconds: float) -> None:
        self._timer, self._has_passed = threading.Timer(seconds, self._hang_up), False
        self._timer.daemon = True
        self._sockets: list[socket.socket] = []

    def __enter__(self) -> "_Deadline":
        self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()
        for one in self._sockets:
            one.close()
        if self._has_passed:
            raise TimeoutError

    def trace(self, event: str, info: dict[str, Any]) -> None:
        """httpx calls this at each stage of a request. It copies the socket, since TLS takes that over."""
        if event == "connection.connect_tcp.complete":
            self._sockets.append(info["return_value"].get_extra_info("socket").dup())
            if self._has_passed:
                self._hang_up()

    def _hang_up(self) -> None:
        self._has_passed = True
        for one in self._sockets:
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)


def _read_up_to(response: httpx.Response, limit: int) -> bytes:
    body, chunks = bytearray(), response.iter_raw()
    while len(body) < limit and (chunk := next(chunks, b"")):
        body += chunk
    return bytes(body[:limit])


def _without_address(error: Exception) -> Exception:
    """Put a failure to connect in our own words, because the text of httpx's error may quote the URL."""
    if isinstance(error, TimeoutError | httpx.TimeoutException):
        return TryLater(f"it gave no answer in {_TIMEOUT:g} s")
    if isinstance(error, httpx.ProxyError) and str(error).startswith("407"):
        return Undeliverable(_PROXY_REFUSES)
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, OSError):  # httpx wraps the system's error in its own
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        return Undeliverable(
            "its TLS certificate was not accepted; name a private authority in SSL_CERT_FILE"
        )
    if isinstance(cause, socket.gaierror):
        return TryLater("its host name does not resolve")
    if isinstance(cause, ConnectionRefusedError):
        return TryLater("nothing listens at its address")
    return TryLater(f"the connection failed ({type(cause or error).__name__})")


def seconds_to_wait(retry_after: str) -> float:
    """A Retry-After header holds a number of seconds or a date. One that is neither asks for no wait."""
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", retry_after.strip()):
        seconds = float(retry_after)
    else:
        try:
            moment = parsedate_to_datetime(retry_after)
        except (ValueError, OverflowError):
            return 0.0
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time()
    return min(max(seconds, 0.0), _LONGEST_RETRY_AFTER)
