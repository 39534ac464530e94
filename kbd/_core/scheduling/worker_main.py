"""The main program of a worker. It reports that it is ready, and then answers pickled calls until the daemon exits."""

import gc
import os
import pickle
import resource
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from multiprocessing.connection import Connection
from typing import Any

import clingo  # noqa: F401 (loaded while the worker waits for its first call)

from kbd._core.scheduling.workers import OUT_OF_MEMORY
from lups._api import KbError, too_large

# A result takes at least this many times its pickled bytes once the daemon has read it.
_GROWTH = 4
_FULL_COLLECTION = 100


def _die_with_daemon() -> None:
    # clingo cannot be interrupted while it grounds, but it lets other threads run.
    os.read(0, 1)
    os._exit(1)


def main() -> None:
    descriptor, memory = map(int, sys.argv[1:])
    threading.stack_size(1 << 18)
    threading.Thread(target=_die_with_daemon, daemon=True).start()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ceiling = resource.getrlimit(resource.RLIMIT_AS)[1]
    memory = memory if ceiling == resource.RLIM_INFINITY else min(memory, ceiling)
    resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    # A call builds millions of objects that all live until it ends, so collecting waits until then.
    gc.disable()
    gc.freeze()
    daemon = Connection(descriptor)
    with suppress(ConnectionError):
        daemon.send(True)
    for calls in count(1):
        try:
            daemon.send_bytes(_result(*daemon.recv()))
        except (EOFError, ConnectionError):
            return
        except KbError as error:
            daemon.send(("refusal", error, _resident_bytes()))
        except RecursionError:
            daemon.send(("refusal", KbError("limit", "a rule builds a term that is nested too deeply"), memory))
        except MemoryError:
            os._exit(OUT_OF_MEMORY)
        except Exception:
            daemon.send(("fault", traceback.format_exc(), memory))
        # The next call waits for this collection, so a full one, which scans the caches too, is rare.
        gc.collect(0 if calls % _FULL_COLLECTION else 2)


def _result(function: Callable[..., object], args: Any, kwargs: Any, max_bytes: float) -> bytes:
    data = pickle.dumps(("result", function(*args, **kwargs), _resident_bytes()))
    if (size := _GROWTH * len(data)) > max_bytes:
        raise too_large(size, max_bytes)
    return data


def _resident_bytes() -> int:
    """On Linux `ru_maxrss` is inherited from the daemon, so the size is read from /proc there."""
    try:
        with open("/proc/self/statm", "rb") as sizes:
            return int(sizes.read().split()[1]) * resource.getpagesize()
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    main()
