"""Where chunks are computed: dask's threads in this process, or a dask.distributed cluster."""

import logging
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, Protocol

import dask.threaded

from .backends import get_backend
from .errors import BackendError, SettingsError
from .kernels.launch_cpu import usable_cores
from .locations import redact

log = logging.getLogger(__name__)
_CONNECT_SECONDS = 10
_TASKS_PER_THREAD = 2  # the submission window: one running and one waiting

Work = Callable[[Any, Any], Any]  # (job, item) -> a small result


class Executor(Protocol):
    def submit_once(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function where the chunks will run."""

    def map(self, work: Work, job: Any, items: Sequence[Any], finished: Callable[[Any, Any], None]) -> None:
        """Calls `finished(item, result)` in this thread. A lost task's result is an exception."""


class ThreadExecutor:
    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()

    def submit_once(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def map(self, work: Work, job: Any, items: Sequence[Any], finished: Callable[[Any, Any], None]) -> None:
        def task(index: int) -> list[Any]:
            return [work(job, items[index])]

        def after(key: Any, result: list[Any], *state: Any) -> None:
            finished(items[key[1]], result.pop())  # emptied, since dask keeps results to the end

        graph = {("chunk", index): (task, index) for index in range(len(items))}
        callbacks = [(None, None, None, after, None)]
        dask.threaded.get(graph, list(graph), num_workers=self.threads, callbacks=callbacks)


def _work_on_worker(work: Work, job_name: str, item: Any) -> Any:
    from distributed import get_worker

    return work(get_worker().plugins[job_name].job, item)


class ClusterExecutor:
    def __init__(self, client: Any) -> None:
        self.client = client

    def submit_once(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if not self.client.nthreads():
            log.info("Waiting for a worker to join the cluster")
        return self.client.submit(function, *arguments, pure=False).result()

    def map(self, work: Work, job: Any, items: Sequence[Any], finished: Callable[[Any, Any], None]) -> None:
        from distributed import WorkerPlugin, as_completed

        if not items:
            return
        # As a plugin the job and its tables reach each worker once, even one that joins or restarts later.
        carrier, name = WorkerPlugin(), f"gpuret-{uuid.uuid4().hex}"
        carrier.job = job
        self.client.register_plugin(carrier, name=name)
        running: dict[Any, Any] = {}
        waiting, completed = iter(items), as_completed(loop=self.client.loop)

        def top_up() -> None:
            window = _TASKS_PER_THREAD * max(1, sum(self.client.nthreads().values()))
            for item in islice(waiting, max(0, window - len(running))):
                future = self.client.submit(_work_on_worker, work, name, item, pure=False)
                running[future] = item
                completed.add(future)

        try:
            top_up()
            for future in completed:
                try:
                    result = future.result()
                except BaseException as error:
                    if isinstance(error, KeyboardInterrupt):
                        raise
                    result = RuntimeError(f"{type(error).__name__}: {error}")
                finished(running.pop(future), result)
                top_up()
        except OSError as error:
            raise BackendError(
                f"Lost the scheduler ({redact(str(error))}). Run again to go on from here."
            ) from None
        finally:
            if self.client.status == "running":
                self.client.cancel(list(running))
                self.client.unregister_worker_plugin(name)


def _local_cluster(workers: int, backend: str) -> Any:
    options = {
        "n_workers": workers,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": logging.ERROR,
    }
    # The scheduler serves health checks over HTTP even with no dashboard, on every interface by default.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options["worker_dashboard_address"] = "127.0.0.1:0"
    if get_backend(backend).describe().removesuffix(" (simulator)").startswith("cuda ("):
        try:
            from dask_cuda import LocalCUDACluster
        except ImportError:
            raise BackendError(
                "One worker per GPU needs dask-cuda. Install it, or add --backend cpu."
            ) from None
        return LocalCUDACluster(threads_per_worker=3, **options)
    from distributed import LocalCluster

    return LocalCluster(threads_per_worker=max(1, usable_cores() // workers), processes=True, **options)


@contextmanager
def open_executor(workers: int | None, scheduler: Any, backend: str) -> Iterator[Executor]:
    """`scheduler` is an address, a scheduler file, or a dask client or cluster."""
    if workers is not None and (workers < 1 or scheduler is not None):
        raise SettingsError("Give either a number of workers from 1 upward, or a scheduler, but not both.")
    if workers is None and scheduler is None:
        yield ThreadExecutor()
        return
    from distributed import Client

    with ExitStack() as stack:
        if workers:
            scheduler = stack.enter_context(_local_cluster(workers, backend))
        if not isinstance(scheduler, Client):
            target = {"scheduler_file" if str(scheduler).endswith(".json") else "address": scheduler}
            try:
                scheduler = stack.enter_context(
                    Client(**target, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError):
                raise BackendError(
                    f"Cannot reach a dask scheduler at {redact(str(scheduler))}. "
                    "Check the address, and that it runs."
                ) from None
        yield ClusterExecutor(scheduler)
