"""Fetching OAuth tokens for kafka-python, by the client credentials grant.

kafka-python needs a token for SASL OAUTHBEARER, but leaves it to us to get one. librdkafka fetches its own.
"""

import json
import re
import threading
import time
import urllib.error
import urllib.request
from base64 import b64encode
from http.client import HTTPException
from urllib.parse import urlencode

from kafka.net.sasl.oauth import AbstractTokenProvider

from cpd_flow.kafka.clients.base import NO_TOKEN, REQUEST_SECONDS
from cpd_flow.kafka.connection import Connection, KafkaError

_RENEW_AT = 0.8  # of a token's lifetime
_UNSTATED_LIFETIME = 60.0
_LONGEST_ANSWER = 1 << 20


class ClientCredentials(AbstractTokenProvider):  # type: ignore[misc]
    """Gives kafka-python a token, and fetches a new one shortly before that one expires."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._lock = threading.Lock()
        self._token, self._renew_at = "", 0.0

    def token(self) -> str:
        with self._lock:
            if time.time() >= self._renew_at:
                asked_at = time.time()
                self._token, lifetime = self._fetch()
                self._renew_at = asked_at + _RENEW_AT * lifetime
            return self._token

    def extensions(self) -> dict[str, str]:
        return dict(self._connection.oauth_extensions)

    def _fetch(self) -> tuple[str, float]:
        """Get a token and its lifetime in seconds.

        No error quotes the endpoint's answer, which may repeat the secret or hold a token.
        """
        try:
            with urllib.request.build_opener(_NoRedirects).open(
                self._request(), timeout=REQUEST_SECONDS
            ) as reply:
                answer = json.loads(reply.read(_LONGEST_ANSWER))
            token, lifetime = answer["access_token"], float(answer.get("expires_in") or _UNSTATED_LIFETIME)
            if re.fullmatch(r"[!-~]+", token):
                return token, lifetime
            cause = "its answer holds no access_token"
        except urllib.error.HTTPError as error:
            cause = f"it answered {error.code}"
        except OSError as error:
            cause = str(getattr(error, "reason", error))
        except (HTTPException, ValueError, KeyError, TypeError):
            cause = "its answer holds no access_token"
        raise KafkaError(f"{NO_TOKEN} ({cause})")

    def _request(self) -> urllib.request.Request:
        connection = self._connection
        form = {"grant_type": "client_credentials"}
        if connection.oauth_scope:
            form["scope"] = connection.oauth_scope
        credentials = b64encode(f"{connection.sasl_username}:{connection.sasl_password}".encode()).decode()
        headers = {"Authorization": f"Basic {credentials}", "Accept": "application/json"}
        return urllib.request.Request(str(connection.oauth_token_url), urlencode(form).encode(), headers)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Refuses redirects, because following one would hand the secret to another address."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None
