"""A TCP proxy in front of an OPC UA server, which can delay or drop each of the server's answers."""

import contextlib
import socket
import threading

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary


class Relay:
    """`on_answer` is given each message of the server before it passes, and returns True to cut the connection instead.

    Attributes:
        settings: the `bridge` keys that lead to it.
    """

    def __init__(self, port):
        self.on_answer, self._port, self._threads = lambda message: False, port, []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.settings = {"bridge.url": f"opc.tcp://127.0.0.1:{self._listener.getsockname()[1]}"}
        self._start(self._accept)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join(30)
        self._listener.close()

    def _start(self, work, *arguments):
        thread = threading.Thread(target=work, args=arguments, daemon=True)
        thread.start()
        self._threads.append(thread)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.create_connection(("127.0.0.1", self._port))
                self._start(self._pass_on, near, far, lambda message: False)
                self._start(self._pass_on, far, near, lambda message: self.on_answer(message))

    def _pass_on(self, source, sink, cuts):
        with source:
            with contextlib.suppress(OSError):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while header := source.recv(8, socket.MSG_WAITALL):
                    message = header + source.recv(int.from_bytes(header[4:], "little") - 8, socket.MSG_WAITALL)
                    if cuts(message):
                        break
                    sink.sendall(message)
            with contextlib.suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)


def answers(message, service):
    """Whether it is the response of this service. The message must not be encrypted."""
    wanted = getattr(ua.ObjectIds, f"{service}Response_Encoding_DefaultBinary")
    return message.startswith(b"MSG") and nodeid_from_binary(Buffer(message[24:])).Identifier == wanted
