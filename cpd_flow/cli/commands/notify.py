"""`cpd-flow notify` sends a worker's events to Alertmanager, a webhook or Slack.

This module reads the options and handles signals. alerts/delivery.py does the sending.
"""

import signal
from typing import Annotated

import typer

from cpd_flow.alerts.options import NotifyOptions
from cpd_flow.cli.common import command, connect, say, worker_flags
from cpd_flow.cli.event_topic import COUNTER, TIMEZONE, EventTopic, event_topic, wording_for
from cpd_flow.config.options import KafkaOptions, Options

_FROM_WORKER = worker_flags(
    timezone=TIMEZONE,
    counter=COUNTER,
    group="Offsets are committed as GROUP.notify.RECEIVER.",
    until_end="Deliver what the topic holds now, and stop.",
    metrics_host="The address to serve /metrics on.",
    log_format="The form of log lines.",
    log_level="The least level to log.",
)


@command(NotifyOptions, _FROM_WORKER, KafkaOptions, without=("topic",))
def notify(
    options: Options,
    topic: EventTopic = None,
    check: Annotated[
        bool, typer.Option("--check", help="Check the options and exit, sending nothing.")
    ] = False,
) -> None:
    """Deliver events to Alertmanager, a webhook or Slack.

    The last two have secret URLs, which no flag takes: set CPD_FLOW_WEBHOOK_URL or CPD_FLOW_SLACK_URL, or
    webhook_url or slack_url in the config file.
    """
    from cpd_flow.alerts.delivery import Service
    from cpd_flow.alerts.receivers import receivers_for
    from cpd_flow.kafka.connection import check_topic

    topic = check_topic(event_topic(topic, options))
    receivers = receivers_for(options, wording_for(options))
    service = Service(
        connect(options), topic, options.group, backlog=options.backlog, until_end=options.until_end
    )
    if check:
        say(f"the options are valid: {topic} goes to {', '.join(receiver.name for receiver in receivers)}")
        return
    if options.notify_port is not None:
        service.serve_metrics(options.metrics_host, options.notify_port)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: service.stop())
    service.run(receivers)
