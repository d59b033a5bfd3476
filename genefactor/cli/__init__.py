"""The `genefactor` command. Only Click is imported until a command runs, so help is quick."""

import os
import signal
import sys
from types import FrameType

from genefactor.cli.commands import genefactor
from genefactor.errors import InputError
from genefactor.machine import address_space, is_out_of_memory, save_address_space, share_one_heap


class _Stopped(BaseException):
    """Ctrl-C or SIGTERM. Like KeyboardInterrupt, it passes every `except Exception`."""


def _stop(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one need not wait for the clean-up
    raise _Stopped(number)


def _out_of_memory() -> str:
    if space := address_space():
        return (
            f"out of memory: `ulimit -v` allows {space / 1e9:.2f} GB of address space. Raise that "
            "limit, or lower --memory and --threads, and repeat the command."
        )
    return "out of memory. Lower --memory and --threads, and repeat the command."


def main() -> None:
    """Run a command. Status 2 means bad input or options, or too little room."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a gene's name may not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    # BLAS is only ever used on one thread, but at import it would start one on each core.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        save_address_space()
        share_one_heap()
        genefactor(prog_name="genefactor")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        print(f"Error: {_out_of_memory()}", file=sys.stderr)
        sys.exit(2)
    except _Stopped as stopped:
        print("\nStopped. Repeat the command, without --overwrite, to resume.", file=sys.stderr)
        sys.exit(128 + stopped.args[0])
