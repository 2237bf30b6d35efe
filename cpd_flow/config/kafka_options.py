"""The options that say how to reach Kafka."""

from dataclasses import dataclass
from typing import Literal

from cpd_flow.core.options import Seconds, option


@dataclass(frozen=True, kw_only=True)
class KafkaOptions:
    brokers: tuple[str, ...] = option(("127.0.0.1:9092",), "Kafka's addresses, as host:port,host:port.")
    topic: tuple[str, ...] = option((), "A topic of readings. Repeat it for several.")
    client: Literal["kafka-python", "librdkafka"] = option("kafka-python", "The Kafka client.")
    tls: bool = option(False, "Use TLS. A CA or certificate file implies it.")
    tls_ca_file: str | None = option(None, "The authority that signed the brokers' certificates (PEM).")
    tls_cert_file: str | None = option(None, "This client's certificate (PEM).")
    tls_key_file: str | None = option(None, "This client's private key (PEM).")
    tls_key_password: str | None = option(None, "The private key's password.", flag=False)
    sasl_mechanism: str | None = option(None, "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER.")
    sasl_username: str | None = option(None, "The SASL user, or the OAuth client's id.")
    sasl_password: str | None = option(None, "The SASL password, or the OAuth client's secret.", flag=False)
    sasl_password_file: str | None = option(None, "A file holding the SASL password.")
    oauth_token_url: str | None = option(None, "For OAUTHBEARER: the OIDC token endpoint.")
    oauth_scope: str | None = option(None, "For OAUTHBEARER: the scope to ask for.")
    oauth_extension: tuple[str, ...] = option((), "For OAUTHBEARER: a SASL extension, as name=value.")
    outage_timeout: Seconds = option(300.0, "How long to ride out a Kafka outage before exiting.")
