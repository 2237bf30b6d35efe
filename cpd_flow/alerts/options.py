"""The options of `cpd-flow notify`. Each field is a CPD_FLOW_ variable, a TOML key and, unless secret, a
flag.
"""

from dataclasses import dataclass

from cpd_flow.core.options import Seconds, option


@dataclass(frozen=True, kw_only=True)
class NotifyOptions:
    """Where alerts go."""

    alertmanager: tuple[str, ...] = option((), "Alertmanager's URL. Repeat it for each member of a cluster.")
    alertmanager_token: str | None = option(None, "A bearer token for Alertmanager.", flag=False)
    webhook_url: str | None = option(None, "A URL that takes events as JSON.", flag=False)
    webhook_token: str | None = option(None, "A bearer token for the webhook.", flag=False)
    slack_url: str | None = option(None, "The URL of a Slack incoming webhook.", flag=False)
    backlog: bool = option(False, "On a first start, also deliver the events already in the topic.")
    group_wait: Seconds = option(10.0, "For the webhook and Slack: how long to gather events for a message.")
    group_by: tuple[str, ...] = option((), "A label whose value decides an event's message; by default, all.")
    alert_for: Seconds = option(3600.0, "How long the alert of a change fires in Alertmanager.")
    notify_port: int | None = option(None, "Serve notify's own /metrics on this port.")
    resend_every: Seconds = option(30.0, "How often Alertmanager is told again of every firing alert.")
