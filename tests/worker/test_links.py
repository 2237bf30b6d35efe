"""A cluster's links let in nobody who lacks its secret, and show nothing to whoever carries them."""

import json
import shutil
import signal
import socket
import ssl
import struct
import threading
import time
from contextlib import ExitStack, suppress

import pytest

from cpd_flow.core.noise import fingerprint
from cpd_flow.worker.cluster.links import tls_from
from tests.support import stored_state
from tests.support.broker import free_port
from tests.support.commands import IN_THE_CLEAR
from tests.support.flows import stepping
from tests.support.topics import wait_until

TURNED_AWAY = "turned away a connection from 127.0.0.1"


@pytest.fixture
def client():
    return "librdkafka"


@pytest.fixture
def ports():
    return free_port(), free_port()


@pytest.fixture
def job(new_job, ports):
    return new_job(partitions=2, addresses=addresses(*ports))


def addresses(*ports):
    return ",".join(f"127.0.0.1:{port}" for port in ports)


def tap(port, seen):
    """Passes connections on to that port, and adds all that crosses to `seen`. Gives its own port."""
    server = socket.create_server(("127.0.0.1", 0))

    def pump(source, target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                seen.append(data)
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_WR)

    def serve():
        while True:
            near, _ = server.accept()
            try:
                far = socket.create_connection(("127.0.0.1", port))
            except OSError:
                near.close()
                continue
            for ends in ((near, far), (far, near)):
                threading.Thread(target=pump, args=ends, daemon=True).start()

    threading.Thread(target=serve, daemon=True).start()
    return server.getsockname()[1]


@pytest.mark.parametrize("prelude", [None, IN_THE_CLEAR], ids=["as it is", "the tap can tell"])
def test_no_reading_or_key_crosses_in_the_clear(job, ports, prelude):
    seen, marker = [], 7345.918273
    for partition in (0, 1):
        job.send([(f"kitchen-{partition}-{n % 40}", marker) for n in range(4000)], partition=partition)
    first = job.start(until_end=True, prelude=prelude)
    if prelude:  # Bytewax alone dials only once, and the tap always answers
        first.wait_for_log("with state in")
        time.sleep(1)
    through_the_tap = addresses(tap(ports[0], seen), ports[1])
    second = job.start(until_end=True, prelude=prelude, process_id=1, addresses=through_the_tap)
    assert sum(int(one.finish().rsplit("snapshot: ")[-1].split()[0]) for one in (first, second)) == 8000
    crossed = b"".join(seen)
    assert len(crossed) > 100_000
    assert (b"kitchen" in crossed, struct.pack("d", marker) in crossed) == (bool(prelude), bool(prelude))


def knock(port, context=None, text=b""):
    """What a visitor is told."""
    plain = socket.create_connection(("127.0.0.1", port), 10)
    with suppress(OSError), context.wrap_socket(plain) if context else plain as connection:
        connection.sendall(text)
        return connection.recv(100) if text else b""
    return b""


def trusting(context):
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


def test_strangers_are_turned_away_and_the_cluster_still_forms(job, ports, tmp_path):
    job.send(stepping(8, 1000, every=400))
    first = job.start().wait_for_log("with state in")
    knock(ports[0])  # a health check
    assert b"R" not in knock(ports[0], text=b"GET / HTTP/1.0\r\n\r\n")
    for context in (ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), tls_from(b"another secret altogether").dialling):
        assert knock(ports[0], trusting(context), b"let me in") == b""
    first.wait_for_log(TURNED_AWAY, times=4)

    other = job.start("another secret altogether", process_id=1, state_dir=tmp_path / "own")
    assert (
        "process 0 of the cluster" in (last := other.finish(2).splitlines()[-1]) and "another secret" in last
    )
    with ExitStack() as crowd:
        for _ in range(500):
            crowd.enter_context(socket.create_connection(("127.0.0.1", ports[0]), 10))
        second = job.start(process_id=1).wait_for("readings", 1)
    assert "does not answer" not in second.log
    knock(ports[0]), knock(ports[1])
    first.wait_for("readings", 1).stop()
    assert TURNED_AWAY in second.finish()


def test_a_short_secret_that_a_directory_kept_is_refused(job, tmp_path):
    state = shutil.copytree(stored_state.FIXTURES / "state-1", tmp_path / "state")
    (state / "secret").write_text("short")
    (state / "meta.json").write_text(json.dumps({"format": 1, "secret_fingerprint": fingerprint(b"short")}))
    assert "need a secret of at least 16 bytes" in job.run(2, secret=None, state_dir=state)


# The cluster forms again at its first snapshot, and process 0 is killed just as it does.
DIES_AS_IT_FORMS_AGAIN = """
import os
from cpd_flow.worker.cluster import links
from cpd_flow.worker.lifecycle import control, pace
links._REJOIN_SECONDS = {patience}
if {process} == 0:
    pace.Pace.note = lambda self, _: self._control.slow_down(0.3)
    control.Control.between_dataflows = lambda _: os.kill(os.getpid(), 9)
"""


@pytest.mark.parametrize("is_stopped", [False, True])
def test_a_process_whose_peer_dies_as_they_form_again_is_not_ready_and_does_not_wait(job, is_stopped):
    patience = 60 if is_stopped else 3
    first, second = (
        job.start(process_id=n, prelude=DIES_AS_IT_FORMS_AGAIN.format(process=n, patience=patience))
        for n in (0, 1)
    )
    first.finish(-9)
    wait_until(lambda: second.get("/readyz")[0] == 503, 2)
    if is_stopped:
        second.process.terminate()
        second.finish(0, seconds=10)
    else:
        assert "did not form again" in second.finish(1, seconds=20)


def test_a_peer_that_does_not_come_back_from_a_reload_is_not_waited_for_and_is_no_crash(job):
    impatient = "from cpd_flow.worker.cluster import links\nlinks._AFTER_A_RELOAD_SECONDS = 1"
    gone = "import os\nos.execve = lambda *_: os._exit(9)"
    first, second = job.start(prelude=impatient), job.start(process_id=1, prelude=gone)
    first.ready(), second.ready().process.send_signal(signal.SIGHUP)
    assert "did not form again" in first.finish(1, seconds=30)
    job.send(stepping(1, 10, every=400))
    assert " 10 readings" in job.run(addresses=None, epsilon=3)


def test_a_port_that_cannot_be_is_refused(job):
    assert "ports from 1 to 65535" in job.run(2, addresses="127.0.0.1:99999,127.0.0.1:1", process_id=1)
