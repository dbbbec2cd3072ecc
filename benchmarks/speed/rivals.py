"""What the service is measured against. Run as a module, it serves one of them."""

import sqlite3
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import grpc
import optuna
from optuna.storages import BaseStorage, JournalStorage
from optuna.storages.journal import JournalFileBackend

from benchmarks.speed.harness import Step

optuna.logging.set_verbosity(optuna.logging.ERROR)
warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)


def optuna_round(storage: BaseStorage | None = None) -> Step:
    """Optuna at its quickest: a random sampler and one categorical parameter."""
    study = optuna.create_study(storage=storage, sampler=optuna.samplers.RandomSampler(seed=0))

    def step() -> None:
        trial = study.ask()
        study.tell(trial, trial.suggest_categorical("treatment", range(6)))

    return step


def serve_optuna(path: str, port: int) -> None:
    storage = JournalStorage(JournalFileBackend(path))
    optuna.storages.run_grpc_proxy_server(storage, host="127.0.0.1", port=port)


def serve_echo(path: str, port: int) -> None:
    """The least that a durable call can do: one synced commit, and the request sent back."""
    database = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    database.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE log (x)")

    def echo(request: bytes, context: object) -> bytes:
        database.execute("INSERT INTO log VALUES (?)", (request,))
        return request

    handlers: dict[str, grpc.RpcMethodHandler] = {"Echo": grpc.unary_unary_rpc_method_handler(echo)}
    server = grpc.server(
        ThreadPoolExecutor(4), [grpc.method_handlers_generic_handler("b", handlers)]
    )
    server.add_insecure_port(f"127.0.0.1:{port}")
    server.start()
    server.wait_for_termination()


if __name__ == "__main__":
    {"optuna": serve_optuna, "echo": serve_echo}[sys.argv[1]](sys.argv[2], int(sys.argv[3]))
