"""Fetching OAuth tokens for kafka-python, by the client credentials grant.

kafka-python needs a token for SASL OAUTHBEARER, but leaves it to us to get one. librdkafka fetches its own.
"""

import json
import re
import ssl
import threading
import time
from urllib.parse import urlsplit

import httpx
from kafka.net.sasl.oauth import AbstractTokenProvider

from cpd_flow.kafka.clients.base import NO_TOKEN, REQUEST_SECONDS
from cpd_flow.kafka.connection import Connection, KafkaError
from cpd_flow.kafka.http_setup import proxy_for

_RENEW_AT = 0.8  # of a token's lifetime
_UNSTATED_LIFETIME = 60.0
_LONGEST_ANSWER = 1 << 20


class ClientCredentials(AbstractTokenProvider):  # type: ignore[misc]
    """Gives kafka-python a token, and fetches a new one shortly before that one expires."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._proxy = proxy_for(urlsplit(str(connection.oauth_token_url)))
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
            answer = json.loads(self._ask())
            token, lifetime = answer["access_token"], float(answer.get("expires_in") or _UNSTATED_LIFETIME)
            if re.fullmatch(r"[!-~]+", token):
                return token, lifetime
            cause = "its answer holds no access_token"
        except httpx.HTTPStatusError as error:
            cause = f"it answered {error.response.status_code}"
        except (httpx.NetworkError, httpx.TimeoutException, httpx.ProxyError) as error:
            cause = str(error)
        except httpx.HTTPError:
            cause = "it closed the connection, or did not answer in HTTP"
        except (httpx.InvalidURL, ValueError, KeyError, TypeError):
            cause = "its answer holds no access_token"
        raise KafkaError(f"{NO_TOKEN} ({cause})")

    def _ask(self) -> bytes:
        """Make the request. No redirect is followed, since that would hand the secret to another address."""
        connection, form_fields = self._connection, {"grant_type": "client_credentials"}
        if connection.oauth_scope:
            form_fields["scope"] = connection.oauth_scope
        with httpx.stream(
            "POST",
            str(connection.oauth_token_url),
            data=form_fields,
            auth=(str(connection.sasl_username), str(connection.sasl_password)),
            headers={"Accept": "application/json"},
            proxy=self._proxy,
            trust_env=False,
            verify=ssl.create_default_context(),  # the authorities that are installed on the system
            timeout=REQUEST_SECONDS,
        ) as reply:
            return next(reply.raise_for_status().iter_bytes(_LONGEST_ANSWER), b"")
