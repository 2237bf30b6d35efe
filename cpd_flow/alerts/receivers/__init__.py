"""The places to which `cpd-flow notify` can send events.

Start with base.py, which says what a receiver must do. alertmanager.py keeps alerts up to date in Prometheus
Alertmanager, and digest.py sends one-off messages to a webhook or to Slack.
"""

from cpd_flow.alerts.options import NotifyOptions
from cpd_flow.alerts.receivers.alertmanager import Alertmanager
from cpd_flow.alerts.receivers.base import Receiver
from cpd_flow.alerts.receivers.digest import Slack, Webhook
from cpd_flow.alerts.wording import Wording


def receivers_for(options: NotifyOptions, wording: Wording) -> list[Receiver]:
    """The receivers that the options ask for. Raises `ValueError` if there are none, or a URL is wrong."""
    receivers: list[Receiver] = [
        Alertmanager(url, number, options, wording) for number, url in enumerate(options.alertmanager, 1)
    ]
    if options.webhook_url:
        receivers.append(Webhook(options.webhook_url, options, wording))
    if options.slack_url:
        receivers.append(Slack(options.slack_url, options, wording))
    if not receivers:
        raise ValueError(
            "give a receiver: --alertmanager URL, or CPD_FLOW_WEBHOOK_URL or CPD_FLOW_SLACK_URL "
            "(webhook_url or slack_url in a config file)"
        )
    return receivers
