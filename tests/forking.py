"""Real processes that start in a moment: each is forked from one that has done the imports."""

import multiprocessing
import os
import runpy
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.preloaded"])


def _run_module(module, arguments, log):
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), sys.stderr.fileno())
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__")


def start(module, *arguments, log):
    """Like `python -m module arguments 2>> log`. Returns a `multiprocessing.Process`."""
    process = _CONTEXT.Process(target=_run_module, args=(module, [*map(str, arguments)], log))
    process.start()
    return process
