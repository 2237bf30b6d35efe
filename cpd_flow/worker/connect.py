"""The Kafka connection that options describe."""

from cpd_flow.config import read_secret
from cpd_flow.config.options import Options
from cpd_flow.kafka import Connection


def connection_for(options: Options) -> Connection:
    password = read_secret(options.sasl_password, options.sasl_password_file)
    return Connection(
        ",".join(options.brokers),
        client=options.client,
        tls=options.tls,
        tls_ca_file=options.tls_ca_file,
        tls_cert_file=options.tls_cert_file,
        tls_key_file=options.tls_key_file,
        tls_key_password=options.tls_key_password,
        sasl_mechanism=options.sasl_mechanism,
        sasl_username=options.sasl_username,
        sasl_password=None if password is None else password.decode(errors="replace"),
        oauth_token_url=options.oauth_token_url,
        oauth_scope=options.oauth_scope,
        oauth_extensions=dict(pair.partition("=")[::2] for pair in options.oauth_extension),
        options=options.client_options or {},
        outage_timeout=min(options.outage_timeout, 1e6),
    )
