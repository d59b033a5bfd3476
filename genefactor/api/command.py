"""What the functions of all commands share: their options, their documentation, their events."""

import inspect
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

from genefactor.errors import warn
from genefactor.pipeline.commands import Call
from genefactor.progress import Event, Warned
from genefactor.settings import COMMANDS
from genefactor.settings.config import with_config
from genefactor.settings.declaration import Option, options_of, refuse_unknown

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED_HELP = {
    "overwrite": "Discard the fit that `out` holds, if any, and start again. Default: False.",
    "config": "A TOML file of these options, or the run.json of an earlier run. Arguments that are "
    "given override it. Default: none.",
    "progress": "Show the stages and a progress bar, in a terminal or a notebook. Default: False.",
    "listener": "A function, such as `print`, to call with each event of `genefactor.progress`. "
    "Default: none, and warnings are issued as `GenefactorWarning`.",
}
_NOT_OPTIONS = {"source", "out", "one", "other", "runs", *_SHARED_HELP}


def command(function: Function) -> Function:
    """Make this the function of the command of its name, whose options `COMMANDS` lists.

    Their help replaces "{options}" in its docstring. It receives them with those of the `config`
    file filled in, and with None for each that was not given: the settings apply the defaults.
    """
    signature = inspect.signature(function)
    options = options_of(COMMANDS[function.__name__])

    @wraps(function)
    def called(*args: Any, **given: Any) -> Any:
        refuse_unknown(given, signature.parameters)
        # Several stages or levels may parse one option, and an iterator would serve only the first.
        given = {name: tuple(v) if isinstance(v, Iterator) else v for name, v in given.items()}
        positional = signature.bind_partial(*args).arguments
        filled = with_config(given, signature.parameters.keys() - positional.keys())
        return function(*args, **dict.fromkeys(options) | given | filled)

    return document_options(cast(Function, called), options)


def document_options(function: Function, options: Mapping[str, Option]) -> Function:
    """Put the help of the function's options in place of "{options}" in its docstring."""
    described = [
        _described(parameter, options.get(name))
        for name, parameter in inspect.signature(function).parameters.items()
        if name in options or name in _SHARED_HELP
    ]
    function.__doc__ = (inspect.getdoc(function) or "").replace("{options}", "\n".join(described))
    return function


def _described(parameter: inspect.Parameter, option: Option | None) -> str:
    """A parameter's entry in a NumPy docstring."""
    if option is None:
        text = _SHARED_HELP[parameter.name]
    else:
        several = "One, or a list." if option.kind.repeatable else ""
        choices = f"One of {', '.join(option.kind.choices)}." if option.kind.choices else ""
        default = option.shown_default or ("False" if option.default is False else "none")
        notes = [option.help, choices, option.in_python, several, f"Default: {default}."]
        text = " ".join(filter(None, notes))
    body = textwrap.fill(text, 96, initial_indent="    ", subsequent_indent="    ")
    return f"{parameter.name} : {parameter.annotation}\n{body}"


def options_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, from a command's `locals()`."""
    return {
        n: value for n, value in arguments.items() if value is not None and n not in _NOT_OPTIONS
    }


@contextmanager
def calling(arguments: Mapping[str, Any]) -> Iterator[Call]:
    """The call that a command's `locals()` describe, with its events going where they ask."""
    options, theirs = options_among(arguments), arguments["listener"]
    listeners = [_warn if theirs is None else theirs]
    with ExitStack() as shown:
        if arguments["progress"]:
            from genefactor.output.console import Display  # only now needed, and slow to import

            listeners.append(shown.enter_context(Display(bar=True, warnings=False)))

        def listener(event: Event) -> None:
            for each in listeners:
                each(event)

        yield Call(arguments["out"], options, listener, arguments.get("overwrite", False))


def _warn(event: Event) -> None:
    if isinstance(event, Warned):
        warn(event.text)
