"""The worker's HTTP server: /metrics for Prometheus, and /healthz and /readyz for probes.

Metrics get no noise, so none may be labelled by key or depend on a valid reading's value.
"""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from cpd_flow.core.status.stages import STAGES
from cpd_flow.methods.pooled.losses import CAUSES
from cpd_flow.worker.monitoring.health import Health

# Every reason for a rejection. Each has a series from the start, or an alert on its increase would miss the
# first rejection.
REASONS = (
    "ambiguous_date", "ambiguous_number", "bad_json", "bad_key", "bad_timestamp", "bad_utf8", "key_too_long",
    "late", "no_key", "no_value", "not_a_number", "not_finite", "tombstone", "too_deep", "too_large",
    "too_many_keys", "ambiguous_array", "bad_framing", "bad_line", "bad_senml", "missing", "no_records",
    "undecodable", "unknown_schema", "no_timestamp", "repeated_timestamp", "long_interval", "no_pool",
    "no_member", "in_the_future", "other_unit",
)  # fmt: skip


class CannotServe(ValueError):
    """The address is wrong, or is busy for now."""


class WorkerCollector(Collector):
    def __init__(self, health: Health) -> None:
        self._health = health

    def collect(self) -> Iterator[Metric]:
        health, stats, intake = self._health, self._health.stats, self._health.intake
        for name, text, count in [
            ("readings", "Readings accepted.", stats.readings),
            ("late_readings", "Readings with a timestamp before their key's latest.", stats.late),
            ("partition_moves", "Times a key was seen on another partition.", stats.partition_moves),
            ("clock_setbacks", "Times a key's clock was set back.", stats.clock_setbacks),
            ("evicted_keys", "Keys forgotten as idle.", stats.evicted_keys),
            ("expired_offsets", "Offsets that expired unread.", intake.skipped()),
        ]:
            yield CounterMetricFamily(f"cpd_flow_{name}", text, count)
        for name, text, label, counts in [
            (
                "rejected",
                "Readings or messages rejected.",
                "reason",
                dict.fromkeys(REASONS, 0) | health.rejected,
            ),
            ("events", "Events raised.", "type", dict(health.events)),
        ]:
            family = CounterMetricFamily(f"cpd_flow_{name}", text, labels=[label])
            for value, count in counts.items():
                family.add_metric([value], count)
            yield family
        yield GaugeMetricFamily("cpd_flow_live_keys", "Keys held in memory.", stats.live_keys)
        keys = GaugeMetricFamily(
            "cpd_flow_keys", "Keys in each stage, at the last snapshot.", labels=["stage"]
        )
        for number, stage in enumerate(STAGES):
            keys.add_metric([stage], sum(counts[number] for counts in list(health.stages.values())))
        yield keys
        yield GaugeMetricFamily("cpd_flow_stalled_keys", "Keys that make no points.", stats.stalled_keys)
        lost = GaugeMetricFamily(
            "cpd_flow_pool_lost_ratio", "Share of recent readings that pools could not use.", labels=["cause"]
        )
        for cause in CAUSES:
            lost.add_metric([cause], stats.lost_by_pools.get(cause, 0.0))
        yield lost
        has_a_rival = health.guard is not None and health.guard.has_a_rival
        yield GaugeMetricFamily("cpd_flow_other_worker", "1 while another reads these fields.", has_a_rival)
        yield GaugeMetricFamily("cpd_flow_kafka_up", "1 while Kafka answers.", intake.in_touch)
        yield GaugeMetricFamily(
            "cpd_flow_snapshot_age_seconds", "Time since the last snapshot.", health.snapshot_age
        )
        lag = GaugeMetricFamily("cpd_flow_lag", "Offsets not yet read.", labels=["topic", "partition"])
        for (topic, partition), behind in intake.lags().items():
            lag.add_metric([topic, str(partition)], behind)
        yield lag


def check_address(host: str, port: int, in_use: int | None) -> None:
    """Raise `CannotServe` if `serve` would. `in_use` is our present port, which a restart will free."""
    with _explaining_errors(host, port):
        socket.create_server((host, 0 if port == in_use else port), family=_family(host)).close()


def serve(health: Health, host: str, port: int) -> None:
    registry = CollectorRegistry()
    registry.register(WorkerCollector(health))
    ProcessCollector(registry=registry)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                status, body = 200, generate_latest(registry)
            elif path in ("/healthz", "/readyz"):
                well = health.alive if path == "/healthz" else health.ready
                status, body = (200, b"ok\n") if well else (503, b"not ok\n")
            else:
                status, body = 404, b"try /metrics, /healthz or /readyz\n"
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """Probes would flood the log."""

    class Server(ThreadingHTTPServer):
        address_family = _family(host)

        def handle_error(self, request: Any, client_address: Any) -> None:
            """A client that hangs up is not the worker's problem."""

    with _explaining_errors(host, port):
        server = Server((host, port), Handler)
    threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()


def _family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


@contextmanager
def _explaining_errors(host: str, port: int) -> Iterator[None]:
    try:
        yield
    except (OSError, OverflowError) as error:
        raise CannotServe(f"cannot serve metrics on {host}:{port}: {error}") from None
