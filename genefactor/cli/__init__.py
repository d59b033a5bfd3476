"""The `genefactor` command. Only Click is imported until a command runs, so help is quick."""

import signal
import sys
from types import FrameType

from genefactor.cli.commands import genefactor
from genefactor.errors import InputError


class _Stopped(BaseException):
    """Ctrl-C or SIGTERM. Like KeyboardInterrupt, it passes every `except Exception`."""


def _stop(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one need not wait for the clean-up
    raise _Stopped(number)


def main() -> None:
    """Run a command. Status 2 means bad input or options."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a gene's name may not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    try:
        genefactor(prog_name="genefactor")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("Error: out of memory. Lower --memory and repeat the command.", file=sys.stderr)
        sys.exit(1)
    except _Stopped as stopped:
        print("\nStopped. Repeat the command, without --overwrite, to resume.", file=sys.stderr)
        sys.exit(128 + stopped.args[0])
