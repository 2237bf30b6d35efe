"""The worker's rules for silence, and what earlier runs have already said.

A run can publish `silent` and crash before its next snapshot. If the sensor then comes back, the replay sees
no silence, and the alert would never end. So a start looks in the output topic for silences that are open.
"""

from cpd_flow.alerts.parsing import parse
from cpd_flow.core.events import Silence
from cpd_flow.kafka.sink.repeats import latest_values
from cpd_flow.operators.silence.silences import SilenceRules
from cpd_flow.worker.setup import Setup


def silence_rules(setup: Setup) -> SilenceRules | None:
    """Return the rules for silence, or None if no key has a `silent_after`.

    A run can publish `silent` and crash before its next snapshot. If the sensor then comes back, the replay
    sees no silence, and the alert would never end. So the output topic is searched for open silences.
    """
    if not setup.sensors.watch_silence:
        return None
    unanswered: dict[str, Silence] = {}
    for value in latest_values(setup.connection, setup.options.output_topic or ""):
        event = parse(value) if value and b'"silent' in value else None
        if not isinstance(event, Silence):
            continue
        if event.type == "silent":
            unanswered[event.key] = event
        elif event.key in unanswered and unanswered[event.key].id == event.silent_id:
            del unanswered[event.key]
    rules = SilenceRules(setup.sensors.silent_after, unanswered)
    rules.source_reports = True
    return rules
