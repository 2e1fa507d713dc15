"""A small program that runs beside each of our workers, and kills it when the time has come.

A thread in the worker could not do this job, since native code that holds Python's global lock
would keep it from running. The guard is the worker's child and shares its process group, so one
signal ends the worker, the guard, and every program that an evaluation has started.

Its standard input is connected to the user's process, and its argument is how the paths of that
process's temporary files begin.
"""

import contextlib
import glob
import os
import select
import signal
import sys


def wait_for_end() -> bool:
    """Wait for a byte or for the end of either process. Return whether the user's process ended."""
    while not select.select([0], [], [], 1)[0]:
        if os.getppid() != os.getpgrp():
            return False
    with contextlib.suppress(ConnectionError):
        return not os.read(0, 1)
    return True


if __name__ == "__main__":
    try:
        for path in glob.glob(glob.escape(sys.argv[1]) + "*") if wait_for_end() else ():
            os.remove(path)
    finally:
        os.killpg(0, signal.SIGKILL)
