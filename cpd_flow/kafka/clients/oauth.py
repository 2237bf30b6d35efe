"""Fetching OAuth tokens for kafka-python, by the client credentials grant.

kafka-python needs a token for SASL OAUTHBEARER, but leaves it to us to get one. librdkafka fetches its own.
"""

import logging
import re
import ssl
import threading
import time

import httpx
from kafka.net.sasl.oauth import AbstractTokenProvider

from cpd_flow.kafka.clients.base import NO_TOKEN, REQUEST_SECONDS
from cpd_flow.kafka.connection import Connection, KafkaError

_RENEW_AT = 0.8  # of a token's lifetime
_UNSTATED_LIFETIME = 60.0

logging.getLogger("httpx").setLevel(logging.CRITICAL + 1)  # it would log the URL of every request
logging.getLogger("httpcore").setLevel(logging.CRITICAL + 1)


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
        connection, form = self._connection, {"grant_type": "client_credentials"}
        if connection.oauth_scope:
            form["scope"] = connection.oauth_scope
        try:
            reply = httpx.post(  # it follows no redirect, which would hand the secret to another address
                str(connection.oauth_token_url),
                data=form,
                auth=(str(connection.sasl_username), str(connection.sasl_password)),
                headers={"Accept": "application/json"},
                verify=ssl.create_default_context(),  # the authorities that are installed on the system
                timeout=REQUEST_SECONDS,
            )
            answer = reply.raise_for_status().json()
            token, lifetime = answer["access_token"], float(answer.get("expires_in") or _UNSTATED_LIFETIME)
            if re.fullmatch(r"[!-~]+", token):
                return token, lifetime
            cause = "its answer holds no access_token"
        except httpx.HTTPStatusError as error:
            cause = f"it answered {error.response.status_code}"
        except (httpx.NetworkError, httpx.TimeoutException) as error:
            cause = str(error)
        except (httpx.HTTPError, httpx.InvalidURL, ValueError, KeyError, TypeError):
            cause = "its answer holds no access_token"
        raise KafkaError(f"{NO_TOKEN} ({cause})")
