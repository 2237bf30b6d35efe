"""Carrying Bytewax's connections between the processes of a cluster, encrypted and authenticated.

Bytewax's process i dials each process before it, and is dialled by each after. It is given a list of loopback
addresses in place of the real ones, and a thread of ours stands at either end of every connection:

    Bytewax 1 --loopback--> links 1 ==TLS==> links 0 --loopback--> Bytewax 0
"""

import asyncio
import hashlib
import logging
import math
import os
import secrets
import socket
import ssl
import tempfile
import threading
from collections import Counter
from collections.abc import Coroutine, Sequence
from contextlib import closing, suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple, NoReturn, cast

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import BestAvailableEncryption, Encoding, PrivateFormat

from cpd_flow.worker.lifecycle.control import Control
from cpd_flow.worker.monitoring.logs import describe_bug, die

log = logging.getLogger("cpd_flow")

_LOOPBACK = "127.0.0.1"
_CHUNK = 1 << 20
_READY = b"R"  # from the listener, once it has checked the dialler and reached its own Bytewax
_RETRY_SECONDS = 0.1
_HANDSHAKE_SECONDS = 5.0
_MAX_HANDSHAKES = 100  # at once, so that strangers cannot use up the worker's file descriptors
_REJOIN_SECONDS, _AFTER_A_RELOAD_SECONDS = 15.0, 45.0  # a reload starts a new program, which takes longer
# The first 10 refused connections are each logged, and after that one a minute.
_EACH_LOGGED, _LOG_EVERY = 10, 60.0


class _Stream(NamedTuple):
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    def close(self) -> None:
        self.writer.close()


class Links:
    def __init__(
        self, addresses: Sequence[str], process: int, secret: bytes, control: Control, *, has_formed: bool
    ) -> None:
        """Listen on this process's own address, or exit.

        `has_formed` is true after a reload. The other processes should then be back soon, so the wait is
        limited.
        """
        self._control, self._patience = control, _AFTER_A_RELOAD_SECONDS if has_formed else None
        self._peers, self._process = list(map(_host_and_port, addresses)), process
        self._tls = tls_from(secret)
        self._dataflows = self._joined = self._carrying = 0
        self._strangers, self._logged_at = 0, -math.inf
        self._tasks: set[asyncio.Task[None]] = set()
        self._handshakes: dict[asyncio.Task[None], str] = {}  # with the host of each, oldest first
        # Bytewax binds this port too. Holding it, without listening, keeps the system from giving it away.
        self._listener = socket.socket()
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._listener.bind((_LOOPBACK, 0))
        try:
            family, *_, address = socket.getaddrinfo(*self._peers[process], type=socket.SOCK_STREAM)[0]
            public = socket.create_server(address, family=family)
        except OSError as error:
            die(f"cannot listen for the cluster on {addresses[process]}: {error}")
        self._loop = asyncio.new_event_loop()
        self._start(self._listen(public))
        threading.Thread(target=self._loop.run_forever, name="links", daemon=True).start()

    def for_next_dataflow(self) -> list[str]:
        """Return the loopback addresses to give Bytewax.

        The address that stands for each earlier process accepts one connection, and then closes.
        """
        self._dataflows += 1
        ports = [self._listener.getsockname()[1]] * len(self._peers)
        for peer in range(self._process):
            door = socket.create_server((_LOOPBACK, 0))
            ports[peer] = door.getsockname()[1]
            self._loop.call_soon_threadsafe(self._start, self._dial(peer, door))
        if self._patience is not None:
            self._loop.call_soon_threadsafe(
                self._start, self._expect_all_back(self._dataflows, self._patience)
            )
        self._patience = _REJOIN_SECONDS
        return [f"{_LOOPBACK}:{port}" for port in ports]

    def finish(self) -> None:
        """Wait until the last bytes that Bytewax sent have been passed on to the other processes."""
        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(self._drained(), self._loop).result(_REJOIN_SECONDS)

    async def _drained(self) -> None:
        while self._carrying:
            await asyncio.sleep(0.01)

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = self._loop.create_task(work)
        self._tasks.add(task)  # the loop alone would not keep it alive
        task.add_done_callback(self._note_end)
        return task

    def _note_end(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            die(f"the cluster's links failed: {describe_bug(error)}")

    def _give_up(self, reason: str, code: int = 1) -> NoReturn:
        """Exit before a dataflow has begun. Nothing was read, so this is not recorded as a crash."""
        self._control.end_run_if_idle()
        die(reason, code)

    async def _expect_all_back(self, dataflows: int, seconds: float) -> None:
        """Exit unless all processes reconnect within `seconds`. It is not used at a first start."""
        for _ in range(round(seconds / _RETRY_SECONDS)):  # so time spent frozen does not count
            await asyncio.sleep(_RETRY_SECONDS)
        if self._joined < dataflows * (len(self._peers) - 1):
            self._give_up("the cluster did not form again, most likely because another process exited")

    async def _listen(self, public: socket.socket) -> None:
        public.setblocking(False)
        while True:
            try:
                connection, (host, *_) = await self._loop.sock_accept(public)
            except OSError:
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            self._handshakes[self._start(self._answer(connection, host))] = host
            await asyncio.sleep(0)  # the handshake begins, and from then on closes its own connection
            if len(self._handshakes) > _MAX_HANDSHAKES:
                self._drop_a_handshake()

    def _drop_a_handshake(self) -> None:
        """Cancel the oldest handshake of the host that has the most pending.

        A real peer's handshake is quick, so a flood of other connections cannot keep it out.
        """
        ((busiest, _),) = Counter(self._handshakes.values()).most_common(1)
        oldest = next(task for task, host in self._handshakes.items() if host == busiest)
        del self._handshakes[oldest]
        oldest.cancel()
        self._note_stranger(busiest, TimeoutError())

    async def _answer(self, connection: socket.socket, host: str) -> None:
        """Authenticate an incoming connection and join it to Bytewax. A failed handshake is only logged."""
        reader = asyncio.StreamReader(_CHUNK)
        protocol = asyncio.StreamReaderProtocol(reader)
        try:
            transport, _ = await self._loop.connect_accepted_socket(
                lambda: protocol,
                connection,
                ssl=self._tls.listening,
                ssl_handshake_timeout=_HANDSHAKE_SECONDS,
            )
        except OSError as error:
            self._note_stranger(host, error)
            return
        finally:
            self._handshakes.pop(cast(asyncio.Task[None], asyncio.current_task()), None)
        peer = _Stream(reader, asyncio.StreamWriter(transport, protocol, reader, self._loop))
        try:
            local = _Stream(*await asyncio.open_connection(*self._listener.getsockname(), limit=_CHUNK))
        except OSError:  # Bytewax is not listening yet, so the peer will dial again
            peer.close()
            return
        peer.writer.write(_READY)
        await self._carry(local, peer)

    def _note_stranger(self, host: str, error: OSError) -> None:
        self._strangers += 1
        if self._strangers <= _EACH_LOGGED or self._loop.time() - self._logged_at > _LOG_EVERY:
            self._logged_at = self._loop.time()
            log.warning(
                "turned away a connection from %s, which did not show the cluster's secret: %s (%d so far)",
                host, getattr(error, "reason", None) or type(error).__name__, self._strangers,
            )  # fmt: skip

    async def _dial(self, number: int, door: socket.socket) -> None:
        """Accept Bytewax's connection on the loopback socket `door`, and join it to process `number`."""
        with door:
            door.setblocking(False)
            connection, _ = await self._loop.sock_accept(door)
        local, has_said_so = _Stream(*await asyncio.open_connection(sock=connection, limit=_CHUNK)), False
        while True:
            try:
                peer = await self._reach(number)
                break
            except ssl.SSLCertVerificationError:
                host, port = self._peers[number]
                self._give_up(
                    f"process {number} of the cluster has another secret, or something else listens at "
                    f"{host}:{port}. Give every process the same secret", code=2,
                )  # fmt: skip
            except (OSError, EOFError) as error:
                if not has_said_so:
                    log.info("waiting for process %d of the cluster: %s", number, _in_words(error))
                has_said_so = True
                await asyncio.sleep(_RETRY_SECONDS)
        await self._carry(local, peer)

    async def _reach(self, number: int) -> _Stream:
        async with asyncio.timeout(_HANDSHAKE_SECONDS):
            peer = _Stream(
                *await asyncio.open_connection(*self._peers[number], ssl=self._tls.dialling, limit=_CHUNK)
            )
        try:
            await peer.reader.readexactly(len(_READY))
        except (OSError, EOFError):
            peer.close()
            raise
        return peer

    async def _carry(self, local: _Stream, peer: _Stream) -> None:
        """Copy bytes both ways. If either side breaks, both are closed, and Bytewax finds its peer gone."""
        self._joined += 1
        self._carrying += 1
        with closing(local), closing(peer), suppress(OSError, EOFError):
            await asyncio.gather(_send(local, peer), _receive(peer, local))
            peer.close()
            await peer.writer.wait_closed()
        self._carrying -= 1


# Bytewax ends by closing half of its connection, which asyncio's TLS cannot pass on. So bytes travel in
# frames that begin with their length, and an empty frame marks the end.


async def _send(local: _Stream, peer: _Stream) -> None:
    is_open = True
    while is_open:
        data = await local.reader.read(_CHUNK)
        peer.writer.write(len(data).to_bytes(4) + data)
        await peer.writer.drain()
        is_open = bool(data)


async def _receive(peer: _Stream, local: _Stream) -> None:
    while length := int.from_bytes(await peer.reader.readexactly(4)):
        local.writer.write(await peer.reader.readexactly(length))
        await local.writer.drain()
    local.writer.write_eof()


def _in_words(error: OSError | EOFError) -> str:
    if isinstance(error, EOFError):
        return "it has not begun its dataflow"
    if isinstance(error, ConnectionError) and error.errno:
        return os.strerror(error.errno)
    return str(error) or "it does not answer"


def _host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)


class Tls(NamedTuple):
    listening: ssl.SSLContext
    dialling: ssl.SSLContext


def tls_from(secret: bytes) -> Tls:
    """Set up mutual TLS from a shared secret. Every process derives one certificate, and trusts no other."""
    # Whoever connects sees the public key, and can test guesses of the secret on it. scrypt slows each guess.
    seed = hashlib.scrypt(secret, salt=b"cpd-flow links", n=2**14, r=8, p=1, dklen=32)
    key = Ed25519PrivateKey.from_private_bytes(seed)
    certificate, password = _certificate_of(key), secrets.token_hex(32).encode()
    locked_key = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, BestAvailableEncryption(password))
    tls = Tls(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    with tempfile.NamedTemporaryFile(buffering=0) as file:  # `ssl` loads a key only from a file
        file.write(certificate + locked_key)
        for side in tls:
            side.check_hostname, side.verify_mode = False, ssl.CERT_REQUIRED
            side.minimum_version = ssl.TLSVersion.TLSv1_3
            side.load_cert_chain(file.name, password=password)
            side.load_verify_locations(cadata=certificate.decode())
    return tls


def _certificate_of(key: Ed25519PrivateKey) -> bytes:
    """Make a self-signed certificate.

    Ed25519 signs with no randomness, so every process gets the same one.
    """
    name = x509.Name.from_rfc4514_string("CN=cpd-flow")
    builder = x509.CertificateBuilder().subject_name(name).issuer_name(name).serial_number(1)
    builder = builder.not_valid_before(datetime(1970, 1, 1, tzinfo=UTC))
    builder = builder.not_valid_after(datetime(9999, 1, 1, tzinfo=UTC))
    return builder.public_key(key.public_key()).sign(key, None).public_bytes(Encoding.PEM)
