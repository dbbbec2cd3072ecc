import socket

import pytest

from crs_service.errors import CrsError
from crs_service.runner.workers.caller import Door


def knock(door, words):
    connection = socket.create_connection(("127.0.0.1", door.port), timeout=30)
    connection.sendall(words.encode())
    return connection


def test_only_the_token_gets_in_and_the_port_then_closes():
    door = Door()
    with (
        knock(door, "") as silent,
        knock(door, door.token[::-1]) as wrong,
        knock(door, door.token + "first message"),
        door.admit(30) as admitted,
    ):
        assert admitted.recv(100) == b"first message"
        assert silent.recv(1) == wrong.recv(1) == b""
    with pytest.raises(ConnectionRefusedError):
        knock(door, door.token)


def test_it_gives_up_on_a_caller_that_never_comes():
    door = Door()
    with knock(door, door.token[:-1]), pytest.raises(CrsError, match="did not connect"):
        door.admit(0.1)
