"""A loopback relay in front of a plain-text broker, which a test can slow down, hold up or cut."""

import socket
import struct
import threading
import time
from contextlib import suppress

from tests.support.broker import free_port

PRODUCE = 0  # the key of that request in Kafka's protocol


class Relay:
    """It rewrites the broker's advertised address, so that a client's every connection comes through it."""

    def __init__(self, broker, bytes_a_second=None):
        host, port = broker.split(",")[0].rsplit(":", 1)
        self._broker, self._rate = (host, int(port)), bytes_a_second
        self._server = socket.create_server(("127.0.0.1", free_port()))
        own_port = self._server.getsockname()[1]
        self.address = f"127.0.0.1:{own_port}"
        self._advertised = [host.encode() + struct.pack(">i", number) for number in (int(port), own_port)]
        self._link = threading.Lock()  # all connections share the one slow link
        self._sockets = []
        self.connections = 0
        self.unfinished = set()  # the connections that the broker has not yet closed
        self.down = False
        self.writes_pass, self.write_held = threading.Event(), threading.Event()
        self.writes_pass.set()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """Drop every connection, and refuse new ones until `down` is cleared."""
        self.down = True
        while self._sockets:
            _hang_up(self._sockets.pop())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        _hang_up(self._server)
        self.cut()
        self.writes_pass.set()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._server.accept()
                self.connections += 1
                if self.down or not (broker := _connect(self._broker)):
                    client.close()
                    continue
                for end in (client, broker):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._sockets += [client, broker]
                self.unfinished.add(broker)
                for job in (self._requests, self._answers):
                    threading.Thread(target=job, args=(client, broker), daemon=True).start()

    def _requests(self, client, broker):
        with suppress(OSError):
            for frame in _frames(client):
                if struct.unpack_from(">h", frame, 4) == (PRODUCE,) and not self.writes_pass.is_set():
                    self.write_held.set()
                    self.writes_pass.wait()
                broker.sendall(frame)
        with suppress(OSError):
            broker.shutdown(socket.SHUT_WR)

    def _answers(self, client, broker):
        with suppress(OSError):
            for frame in _frames(broker):
                with suppress(OSError):  # the client may have died, and its last requests be on their way
                    self._send(client, frame.replace(*self._advertised))
        self.unfinished.discard(broker)
        _hang_up(client)

    def _send(self, client, frame):
        if self._rate is None:
            client.sendall(frame)
            return
        for start in range(0, len(frame), 1400):
            packet = frame[start : start + 1400]
            with self._link:
                time.sleep(len(packet) / self._rate)
            client.sendall(packet)
            time.sleep(0.001)  # lets another connection have its turn


def _connect(address):
    with suppress(OSError):  # the broker may be restarting
        return socket.create_connection(address)


def _frames(connection):
    with connection.makefile("rb") as stream:
        while len(size := stream.read(4)) == 4:
            yield size + stream.read(int.from_bytes(size))


def _hang_up(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()
