"""Several runs at once, on threads of this process, with their events in one stream."""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from queue import SimpleQueue

from genefactor.errors import InputError
from genefactor.progress import Advanced, Event, Listener, Started

Job = Callable[[Listener], object]


class _Stopped(BaseException):
    """Ends a job at its next event, as Ctrl-C would, so that it can be resumed."""


def side_by_side(jobs: Mapping[str, Job], at_once: int, listener: Listener) -> None:
    """Start the named jobs in order. The first error, or an interrupt, stops them all.

    `listener` is called only from the caller's thread, with the job's name in each event.
    """
    events: SimpleQueue[tuple[str, Event | BaseException | None]] = SimpleQueue()
    stop, progress = threading.Event(), dict[str, Advanced]()

    def work(name: str) -> None:
        def report(event: Event) -> None:
            if stop.is_set():
                raise _Stopped
            events.put((name, event))

        try:
            if not stop.is_set():
                jobs[name](report)
            events.put((name, None))
        except BaseException as error:  # the caller's thread raises it
            events.put((name, error))
            stop.set()  # before this thread takes the next job

    with ThreadPoolExecutor(at_once) as pool:
        try:
            running = len([pool.submit(work, name) for name in jobs])
            while running:
                name, event = events.get()
                if event is None:
                    running -= 1
                elif isinstance(event, InputError):
                    raise type(event)(f"{name}: {event}") from event
                elif isinstance(event, BaseException):
                    raise event
                elif isinstance(event, Advanced):
                    progress[name] = event
                    done, total = zip(*((p.done, p.total) for p in progress.values()), strict=True)
                    listener(Advanced(sum(done), sum(total)))
                elif isinstance(event, Started):
                    listener(replace(event, stage=f"{name}: {event.stage}"))
                else:
                    listener(replace(event, text=f"{name}: {event.text}"))
        finally:
            stop.set()
