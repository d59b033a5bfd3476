"""`python -m tests.prepare.killed INPUT OUT STAGE N`: a run, killed at a stage's Nth write."""

import os
import signal
import sys
from itertools import count

import genefactor as gf
from genefactor.progress import Started
from tests.support import RUN

source, out, stage, last = sys.argv[1:]
writes = count(1)


def watch(event, arguments):
    is_write = event == "open" and str(arguments[0]).startswith(out) and arguments[2] & os.O_CREAT
    if is_write and next(writes) >= int(last):
        os.kill(os.getpid(), signal.SIGKILL)


def listen(event):
    if event == Started(stage):
        sys.addaudithook(watch)


gf.run(source, out, listener=listen, **RUN)
