"""One class for each kind of receiver."""

from cpd_flow.alerts.options import NotifyOptions
from cpd_flow.alerts.receivers.alertmanager import Alertmanager
from cpd_flow.alerts.receivers.base import Receiver
from cpd_flow.alerts.receivers.slack import Slack
from cpd_flow.alerts.receivers.webhook import Webhook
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
