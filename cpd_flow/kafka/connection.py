"""How to reach a Kafka cluster: its addresses, TLS and login.

`Connection` checks these once, and turns them into the options of either client library. This module imports
nothing heavy, because the command line makes its flags from `ConnectionOptions`.
"""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal
from urllib.parse import urlsplit

from cpd_flow.core.options import Seconds, option

CLIENTS = ("kafka-python", "librdkafka")


class KafkaError(RuntimeError):
    """Kafka cannot be used. The text names the cause, and holds no payload or credential."""


@dataclass(frozen=True, kw_only=True)
class ConnectionOptions:
    """The options that are the same in a `Connection` as in flags, variables and the config file."""

    client: Literal["kafka-python", "librdkafka"] = option("kafka-python", "The Kafka client.")
    tls: bool = option(False, "Use TLS. A CA or certificate file implies it.")
    tls_ca_file: str | None = option(None, "The authority that signed the brokers' certificates (PEM).")
    tls_cert_file: str | None = option(None, "This client's certificate (PEM).")
    tls_key_file: str | None = option(None, "This client's private key (PEM).")
    tls_key_password: str | None = option(None, "The private key's password.", flag=False)
    sasl_mechanism: str | None = option(None, "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER.")
    sasl_username: str | None = option(None, "The SASL user, or the OAuth client's id.")
    sasl_password: str | None = option(None, "The SASL password, or the OAuth client's secret.", flag=False)
    oauth_token_url: str | None = option(None, "For OAUTHBEARER: the OIDC token endpoint.")
    oauth_scope: str | None = option(None, "For OAUTHBEARER: the scope to ask for.")
    outage_timeout: Seconds = option(300.0, "How long to ride out a Kafka outage before exiting.")


@dataclass(frozen=True)
class Connection(ConnectionOptions):
    """The brokers, and how to talk to them. The same fields serve both clients.

    Attributes:
        brokers: `host:port`, separated by commas.
        client: `librdkafka` needs the extra `fast`.
        tls: Use TLS. Giving a CA or certificate file implies it.
        oauth_token_url: With `sasl_mechanism="OAUTHBEARER"`, the OIDC token endpoint. `sasl_username` and
            `sasl_password` are then the client's id and secret.
        oauth_extensions: SASL extensions that the broker wants beside the token.
        options: Passed to the client, under its own names.
        outage_timeout: Seconds to ride out an unreachable cluster, once connected.
    """

    brokers: str
    _: KW_ONLY
    oauth_extensions: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        if self.client not in CLIENTS:
            raise ValueError(f"client must be {' or '.join(CLIENTS)}, not {self.client!r}")
        for address in self.addresses:
            match = re.fullmatch(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\])(?::(\d+))?", address)
            if match is None or int(match[1] or 0) > 65535:
                # The address is not quoted: a URL may hold a password.
                raise ValueError("brokers must be host:port, separated by commas, with no scheme or user")
        for name in ("tls_ca_file", "tls_cert_file", "tls_key_file"):
            path = getattr(self, name)
            if path is not None and not os.access(path, os.R_OK):
                raise ValueError(f"{name} {path!r} cannot be read")
        given = [self.sasl_username, self.sasl_password]
        if self.sasl_mechanism is None and any(given):
            raise ValueError("a SASL user or password needs sasl_mechanism, such as SCRAM-SHA-512")
        if (self.sasl_mechanism or "").upper().startswith(("PLAIN", "SCRAM")) and not all(given):
            raise ValueError(f"sasl_mechanism {self.sasl_mechanism} needs sasl_username and sasl_password")
        self._check_oauth()
        if not self.outage_timeout >= 5:
            raise ValueError("outage_timeout must be at least 5 seconds")

    def _check_oauth(self) -> None:
        chosen = (self.sasl_mechanism or "").upper() == "OAUTHBEARER"
        if self.oauth_token_url is None:
            set_up_in_client = any("oauth" in name for name in self.options)
            if self.oauth_scope or self.oauth_extensions or (chosen and not set_up_in_client):
                raise ValueError("OAUTHBEARER and its options need oauth_token_url")
            return
        if not (chosen and self.sasl_username and self.sasl_password):
            raise ValueError(
                "oauth_token_url needs sasl_mechanism OAUTHBEARER, with the client's id as sasl_username "
                "and its secret as sasl_password"
            )
        url = urlsplit(self.oauth_token_url)
        if url.scheme not in ("https", "http") or not url.hostname or "@" in url.netloc:
            raise ValueError("oauth_token_url must be an https or http URL, with no user or password in it")
        for name, value in self.oauth_extensions.items():
            if (
                name == "auth"
                or not re.fullmatch(r"[A-Za-z]+", name)
                or not re.fullmatch(r"[ -+\--~]+", value)
            ):
                raise ValueError("an OAuth extension is name=value, with letters in its name and no comma")

    @property
    def addresses(self) -> list[str]:
        return [address.strip() for address in self.brokers.split(",")]

    @property
    def security_protocol(self) -> str:
        """Kafka's name for this choice of TLS and login, such as SASL_SSL."""
        tls = self.tls or self.tls_ca_file or self.tls_cert_file
        return ("SASL_" if self.sasl_mechanism else "") + ("SSL" if tls else "PLAINTEXT")

    def for_kafka_python(self) -> dict[str, Any]:
        """This connection as kafka-python's options. The user's own `options` win over the rest."""
        return {
            "bootstrap_servers": self.addresses,
            "security_protocol": self.security_protocol,
            "ssl_cafile": self.tls_ca_file,
            "ssl_certfile": self.tls_cert_file,
            "ssl_keyfile": self.tls_key_file,
            "ssl_password": self.tls_key_password,
            "sasl_mechanism": self.sasl_mechanism and self.sasl_mechanism.upper(),
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
            **self.options,
        }

    def for_librdkafka(self) -> dict[str, Any]:
        """This connection as librdkafka's options. The user's own `options` win over the rest."""
        config = {
            "bootstrap.servers": ",".join(self.addresses),
            "security.protocol": self.security_protocol,
            "ssl.ca.location": self.tls_ca_file,
            "ssl.certificate.location": self.tls_cert_file,
            "ssl.key.location": self.tls_key_file,
            "ssl.key.password": self.tls_key_password,
            "sasl.mechanism": self.sasl_mechanism and self.sasl_mechanism.upper(),
        }
        if self.oauth_token_url is None:
            config |= {"sasl.username": self.sasl_username, "sasl.password": self.sasl_password}
        else:
            extensions = ",".join(f"{name}={value}" for name, value in self.oauth_extensions.items())
            config |= {
                "sasl.oauthbearer.method": "oidc",
                "sasl.oauthbearer.token.endpoint.url": self.oauth_token_url,
                "sasl.oauthbearer.client.id": self.sasl_username,
                "sasl.oauthbearer.client.secret": self.sasl_password,
                "sasl.oauthbearer.scope": self.oauth_scope,
                "sasl.oauthbearer.extensions": extensions or None,
            }
        return {name: value for name, value in config.items() if value is not None} | dict(self.options)


def as_connection(brokers: str | Sequence[str] | Connection) -> Connection:
    if isinstance(brokers, Connection):
        return brokers
    return Connection(brokers if isinstance(brokers, str) else ",".join(brokers))


def check_topic(topic: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
        raise ValueError(f"{topic!r} is not a topic name: use letters, digits, '.', '_' and '-'")
    return topic
