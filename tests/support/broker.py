"""A real Apache Kafka broker on loopback: one KRaft node, fetched from Maven Central and cached.

`python -m tests.support.broker [PORT]` runs one in the foreground.
"""

import atexit
import base64
import fcntl
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

VERSION = "4.3.1"
USER, PASSWORD = "sensor-reader", "correct-horse-7391"

POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>local</groupId><artifactId>broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cpd-flow" / f"kafka-{VERSION}"


def why_not():
    """Why no broker can be started here, or None."""
    needed = ["java", "keytool"] + ([] if (CACHE / "libs").exists() else ["mvn"])
    missing = [program for program in needed if not shutil.which(program)]
    return (
        f"Apache Kafka needs Java 17 or later and Maven; not found: {', '.join(missing)}" if missing else None
    )


def libraries():
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (CACHE / "libs").exists():
            print(f"Fetching Apache Kafka {VERSION} into {CACHE}", file=sys.stderr)
            (CACHE / "pom.xml").write_text(POM)
            fetch = ["dependency:copy-dependencies", "-DoutputDirectory=partial", "-DincludeScope=runtime"]
            _run(["mvn", "-q", "-B", *fetch], CACHE)
            (CACHE / "partial").rename(CACHE / "libs")
    return f"{CACHE}/libs/*"


_BLOCK = 100


def _own_ports():
    """Ports below those that the kernel hands to outgoing connections, and that no other test process takes.

    A process claims a block by keeping its first port bound, which the kernel undoes however it ends.
    """
    for first in range(12_000, 30_000, _BLOCK):
        if claim := _bound(first):
            atexit.register(claim.close)
            yield from range(first + 1, first + _BLOCK)


def _bound(port):
    probe = socket.socket()
    try:
        probe.bind(("127.0.0.1", port))
        return probe
    except OSError:
        probe.close()
        return None


_PORTS = _own_ports()


def free_port():
    """It stays free until the caller uses it, and across a restart of whatever listens there."""
    for port in _PORTS:
        if probe := _bound(port):
            probe.close()
            return port
    raise RuntimeError("every block of test ports is taken")


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _run(command, directory):
    done = subprocess.run(command, cwd=directory, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")


class Broker:
    """It has four listeners: plain text, TLS with client certificates, SCRAM over TLS, and OAUTHBEARER.

    The last takes unsigned tokens. Its authorizer is on, and only the users of that listener need ACLs.
    """

    def __init__(self, directory, port=None, create_topics=False):
        self.directory, self.port = Path(directory), port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.tls_address, self.scram_address, controller = (f"127.0.0.1:{free_port()}" for _ in range(3))
        self.oauth_address = f"127.0.0.1:{free_port()}"
        self.certificate, self.store = self.directory / "certificate.pem", self.directory / "store.p12"
        self._java = ["java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", libraries()]
        # It starts sooner without checking its own classes.
        self._java += ["-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"]
        self._java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
        self._process = None

        keytool = [
            "keytool",
            "-J-XX:TieredStopAtLevel=1",
            "-alias",
            "broker",
            "-keystore",
            str(self.store),
            "-storepass",
            PASSWORD,
        ]
        subject = ["-dname", "CN=localhost", "-ext", "SAN=ip:127.0.0.1,dns:localhost"]
        _run([*keytool, "-genkeypair", "-keyalg", "EC", *subject], self.directory)
        _run([*keytool, "-exportcert", "-rfc", "-file", str(self.certificate)], self.directory)
        listeners = f"PLAINTEXT://{self.address},SSL://{self.tls_address},SASL_SSL://{self.scram_address}"
        listeners += f",OAUTH://{self.oauth_address}"
        properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": (
                "PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL,OAUTH:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT"
            ),
            "log.dirs": self.directory / "data",
            "auto.create.topics.enable": str(create_topics).lower(),
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "broker.heartbeat.interval.ms": 500,
            "ssl.keystore.location": self.store,
            "ssl.keystore.password": PASSWORD,
            "ssl.truststore.location": self.certificate,
            "ssl.truststore.type": "PEM",
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": (
                "org.apache.kafka.common.security.scram.ScramLoginModule required;"
            ),
            "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
            "listener.name.oauth.oauthbearer.sasl.jaas.config": (
                "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
                'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorAllowableClockSkewMs="1000";'
            ),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": f"User:ANONYMOUS;User:CN=localhost;User:{USER}",
        }
        (self.directory / "server.properties").write_text(
            "".join(f"{k}={v}\n" for k, v in properties.items())
        )
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        user = f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"
        options = ["format", f"--cluster-id={cluster}", "-c", "server.properties", "--add-scram", user]
        _run([*self._java, "kafka.tools.StorageTool", *options], self.directory)

    def start(self):
        if listening(self.port):
            raise RuntimeError(f"port {self.port} is already in use")
        log = self.directory / "broker.log"
        with open(log, "a") as output:
            command = [*self._java, "kafka.Kafka", "server.properties"]
            self._process = subprocess.Popen(command, cwd=self.directory, stdout=output, stderr=output)
        deadline = time.monotonic() + 300
        while not listening(self.port):
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-3000:]}")
            time.sleep(0.1)
        return self

    def stop(self):
        self._process.terminate()
        try:
            self._process.wait(30)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


@contextmanager
def shared(directory):
    """The first process to ask starts a broker, and stops it once the others have done with it."""
    record = directory / "broker.pickle"
    with open(directory / "broker.door", "w") as door, open(directory / "broker.users", "w") as users:
        fcntl.flock(door, fcntl.LOCK_EX)
        is_ours = not record.exists()
        if is_ours:
            broker = Broker(tempfile.mkdtemp(prefix="kafka", dir=directory))
            unstarted = pickle.dumps(broker)
            broker.start()
            record.write_bytes(unstarted)
        fcntl.flock(users, fcntl.LOCK_SH)
        fcntl.flock(door, fcntl.LOCK_UN)
        try:
            yield pickle.loads(record.read_bytes())
            if is_ours:
                fcntl.flock(users, fcntl.LOCK_UN)
                fcntl.flock(door, fcntl.LOCK_EX)
                fcntl.flock(users, fcntl.LOCK_EX)
        finally:
            if is_ours:
                record.unlink()
                broker.stop()


def main():
    if reason := why_not():
        sys.exit(reason)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    port = int(sys.argv[1]) if len(sys.argv) > 1 else 9092
    try:
        with (
            tempfile.TemporaryDirectory() as directory,
            Broker(directory, port, create_topics=True) as broker,
        ):
            print(f"Apache Kafka {VERSION} is listening on {broker.address}", flush=True)
            print("Ctrl-C stops it and deletes its topics.", flush=True)
            sys.exit(broker._process.wait())
    except RuntimeError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
