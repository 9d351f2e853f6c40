"""Where chunks are computed: dask's threads in this process, or a dask.distributed cluster."""

import logging
import os
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Protocol, TypeVar

import dask.threaded

from ..errors import BackendError, GpuretError, SettingsError
from ..kernels.runtime.cpu.launch import usable_cores
from ..storage.locations import redact
from .backends import usable_gpus

if TYPE_CHECKING:
    from distributed import Client, Future, SpecCluster

log = logging.getLogger(__name__)
_CONNECT_SECONDS = 10
_VISIBLE_GPUS = "CUDA_VISIBLE_DEVICES"
_TASKS_PER_THREAD = 2  # the submission window: one running and one waiting

Job = TypeVar("Job")  # what all the tasks share, which may be large
Item = TypeVar("Item")  # what tells one task from another
Outcome = TypeVar("Outcome")  # a task's result, which must be small


class Executor(Protocol):
    def submit_once(self, function: Callable[..., Outcome], *arguments: object) -> Outcome:
        """Call a function where the chunks will run."""

    def map(
        self,
        work: Callable[[Job, Item], Outcome],
        job: Job,
        items: Sequence[Item],
        finished: Callable[[Item, Outcome | Exception], None],
    ) -> None:
        """Call `work(job, item)` for each item, and then `finished(item, result)` in this thread.

        The result of a task whose worker was lost is an exception.
        """


class ThreadExecutor:
    """Runs tasks on threads of this process."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()

    def submit_once(self, function: Callable[..., Outcome], *arguments: object) -> Outcome:
        return function(*arguments)

    def map(
        self,
        work: Callable[[Job, Item], Outcome],
        job: Job,
        items: Sequence[Item],
        finished: Callable[[Item, Outcome | Exception], None],
    ) -> None:
        def task(index: int) -> list[Outcome]:
            return [work(job, items[index])]

        def after(key: tuple[str, int], result: list[Outcome], *state: object) -> None:
            finished(items[key[1]], result.pop())  # emptied, since dask keeps results to the end

        graph = {("chunk", index): (task, index) for index in range(len(items))}
        callbacks = [(None, None, None, after, None)]
        dask.threaded.get(graph, list(graph), num_workers=self.threads, callbacks=callbacks)


def _work_on_worker(work: Callable[[Job, Item], Outcome], job_name: str, item: Item) -> Outcome:
    from distributed import get_worker

    return work(get_worker().plugins[job_name].job, item)


def _or_error(function: Callable[..., Outcome], *arguments: object) -> Outcome | GpuretError:
    """Return our own errors, since a worker logs the traceback of whatever a task raises."""
    try:
        return function(*arguments)
    except GpuretError as error:
        return error


class ClusterExecutor:
    """Runs tasks on the workers of a dask cluster."""

    def __init__(self, client: "Client") -> None:
        self.client = client

    def submit_once(self, function: Callable[..., Outcome], *arguments: object) -> Outcome:
        if not self.client.nthreads():
            log.info("Waiting for a worker to join the cluster")
        result = self.client.submit(_or_error, function, *arguments, pure=False).result()
        if isinstance(result, GpuretError):
            raise result
        return result

    def map(
        self,
        work: Callable[[Job, Item], Outcome],
        job: Job,
        items: Sequence[Item],
        finished: Callable[[Item, Outcome | Exception], None],
    ) -> None:
        from distributed import WorkerPlugin, as_completed

        if not items:
            return
        # As a plugin the job and its tables reach each worker once, even one that joins or restarts later.
        name = f"gpuret-{uuid.uuid4().hex}"
        carrier = WorkerPlugin()
        carrier.job = job
        self.client.register_plugin(carrier, name=name)
        running: dict[Future, Item] = {}
        waiting = iter(items)
        completed = as_completed(loop=self.client.loop)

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


def check_workers(workers: int | None, backend: str) -> int:
    """Return the number of GPUs that the back end can use on this node. Raise if the workers need more."""
    gpus = usable_gpus(backend)
    if gpus and (workers or 0) > gpus:
        raise SettingsError(
            f"{workers} workers need a GPU each, and this node shows {gpus}. "
            f"Give --workers {gpus}, which still reads with every core, or add --backend cpu."
        )
    return gpus


def _reading_threads(bytes_per_task: int) -> int:
    """Count the threads that read for a node's GPUs: one a core, as far as memory holds their chunks."""
    from distributed.system import MEMORY_LIMIT

    return max(1, min(usable_cores(), MEMORY_LIMIT // bytes_per_task))


def _local_cluster(workers: int, threads: int, gpus: int = 0) -> "SpecCluster":
    """Start processes that share `threads`. With `gpus`, each sees one of them."""
    from distributed import Nanny, Scheduler, SpecCluster
    from distributed.system import MEMORY_LIMIT

    # Both serve health checks over HTTP even with no dashboard, on every interface by default.
    on_loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = on_loopback | {
        "nthreads": max(1, threads // workers),
        "memory_limit": MEMORY_LIMIT // workers,
        "silence_logs": logging.ERROR,
    }
    visible = os.environ.get(_VISIBLE_GPUS, ",".join(map(str, range(gpus)))).split(",")
    specs = {
        place: {
            "cls": Nanny,
            "options": options | {"env": {_VISIBLE_GPUS: visible[place].strip()} if gpus else {}},
        }
        for place in range(workers)
    }
    return SpecCluster(
        specs, {"cls": Scheduler, "options": on_loopback | {"port": 0}}, silence_logs=logging.ERROR
    )


@contextmanager
def _without_the_script() -> Iterator[None]:
    """A new process runs its parent's script again, unless it cannot be found. Workers need only gpuret."""
    script = vars(sys.modules["__main__"])
    hidden: dict[str, object] = {
        name: script.pop(name) for name in ("__file__", "__spec__") if name in script
    }
    script["__spec__"] = None
    try:
        yield
    finally:
        script.update(hidden)


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Ignore Ctrl-C, as processes that start meanwhile will too. It is for this one alone to act on."""
    is_main = threading.current_thread() is threading.main_thread()
    usual = signal.signal(signal.SIGINT, signal.SIG_IGN) if is_main else None
    try:
        yield
    finally:
        if is_main:
            signal.signal(signal.SIGINT, usual)


@contextmanager
def open_executor(
    workers: int | None, scheduler: object, backend: str, bytes_per_gpu_task: int = 1
) -> Iterator[Executor]:
    """`scheduler` is an address, a scheduler file, or a dask client or cluster. No context is opened here."""
    if workers is not None and (workers < 1 or scheduler is not None):
        raise SettingsError("Give either a number of workers from 1 upward, or a scheduler, but not both.")
    gpus = check_workers(workers, backend) if scheduler is None else 0
    threads = _reading_threads(bytes_per_gpu_task) if gpus else usable_cores()
    if workers is None and scheduler is None:
        if gpus > 1:
            log.info("Taking one of this node's %d GPUs. --workers %d takes them all.", gpus, gpus)
        # One more fills the time in which the others wait for zarr's own threads.
        has_spare = not gpus and threads > 1 and "NUMBA_NUM_THREADS" not in os.environ
        yield ThreadExecutor(threads + has_spare)
        return
    from distributed import Client

    with ExitStack() as stack:
        if workers:
            stack.enter_context(_without_the_script())
            with _deaf_to_interrupts():
                scheduler = stack.enter_context(_local_cluster(workers, threads, gpus))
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
