import socket

import pytest

from crs_service.errors import CrsError
from crs_service.runner.workers.caller import Listener


def connect(listener, words):
    connection = socket.create_connection(("127.0.0.1", listener.port), timeout=30)
    connection.sendall(words.encode())
    return connection


def test_only_the_token_gets_in_and_the_port_then_closes():
    listener = Listener()
    with (
        connect(listener, "") as silent,
        connect(listener, listener.token[::-1]) as wrong,
        connect(listener, listener.token + "first message"),
        listener.accept(30) as admitted,
    ):
        assert admitted.recv(100) == b"first message"
        assert silent.recv(1) == wrong.recv(1) == b""
    with pytest.raises(ConnectionRefusedError):
        connect(listener, listener.token)


def test_it_gives_up_on_a_caller_that_never_comes():
    listener = Listener()
    with connect(listener, listener.token[:-1]), pytest.raises(CrsError, match="did not connect"):
        listener.accept(0.1)
