"""Running many calls at once: in processes here, or on a Dask cluster."""

import contextlib
import functools
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import joblib

from mhe_ros.errors import ConfigError, MheError

Workers = int | str  # how many processes, with -1 for one on each core; or a scheduler's address
# It gives each call's result in their order, or the MheError that says why there is none.
Spread = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], Iterator[Any]]

_CONNECTING, _JOINING = 10, 60  # seconds
_turn = threading.Lock()


@contextlib.contextmanager
def spreading(workers: Workers) -> Iterator[Spread]:
    if isinstance(workers, str):
        with _client(workers) as client:
            yield lambda function, calls: _on_cluster(client, function, calls)
        return

    def in_processes(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> Any:
        count = joblib.effective_n_jobs(workers) if len(calls) > 1 else 1
        parallel = joblib.Parallel(count, return_as="generator")
        return parallel(joblib.delayed(function)(*call) for call in calls)

    yield in_processes


def _client(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise ConfigError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConfigError(f"--scheduler: no Dask scheduler answers at {address}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=_JOINING)
    except Exception:  # Which timeout it raises depends on the version.
        client.close()
        raise ConfigError(f"--scheduler: the cluster at {address} has no worker") from None
    return client


def _on_cluster(
    client: Any, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
) -> Iterator[Any]:
    """Dask gives the calls of a worker that dies to the others."""
    # As partial functions, Dask does not look into the arguments for its own tasks.
    tasks = [functools.partial(_alone, function, *call) for call in calls]
    for future in [client.submit(task, key=f"mhe_ros-{uuid.uuid4()}") for task in tasks]:
        try:
            yield future.result()
        except MheError as error:
            yield error
        except Exception as error:
            yield MheError(f"the cluster gave no result: {error!r:.300}")


def _alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """A worker's threads would share its estimators, its log and its folder."""
    with _turn:
        return function(*arguments)
