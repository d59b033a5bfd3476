"""What the functions of all commands share: their options, their documentation, their events."""

import inspect
import os
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

from genefactor.errors import warn
from genefactor.inputs import downloads
from genefactor.pipeline.config import options_taken, with_config
from genefactor.pipeline.requests import Call
from genefactor.progress import Event, Listener, Warned
from genefactor.settings import Option, refuse_unknown
from genefactor.settings.values import as_texts

if TYPE_CHECKING:
    from anndata import AnnData
    from pandas import DataFrame

Location: TypeAlias = str | os.PathLike[str]
Locations: TypeAlias = Location | Iterable[Location]
Names: TypeAlias = str | Iterable[str]
Pairs: TypeAlias = Iterable[str] | Iterable[Iterable[str]]
Conditions: TypeAlias = Names | Mapping[str, object]
Data: TypeAlias = "Location | AnnData | DataFrame"
Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED_HELP = {
    "overwrite": "Discard the fit and the options in `out`, and start again. Default: False.",
    "reset": "Stored options to return to their defaults; all others that are not given stay as "
    "they were. One name, or a list. Default: none.",
    "config": "A TOML file of these options, or the run.json of an earlier run. Arguments that are "
    "given override it. Default: none.",
    "progress": "Show the stages and a progress bar, in a terminal or a notebook. Default: False.",
    "listener": "A function, such as `print`, to call with each event of `genefactor.progress`. "
    "Default: none, and warnings are issued as `GenefactorWarning`.",
}


def command(function: Function) -> Function:
    """Document the function of a command, and answer a misspelt keyword with the nearest option."""
    known = inspect.signature(function).parameters

    @wraps(function)
    def called(*args: Any, **given: Any) -> Any:
        refuse_unknown(given, known)
        return function(*args, **given)

    return document_options(cast(Function, called), options_taken(function.__name__))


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
        choices *= not option.kind.names_files
        default = option.shown_default or ("False" if option.default is False else "none")
        notes = [option.help, choices, option.in_python, several, f"Default: {default}."]
        text = " ".join(filter(None, notes))
    body = textwrap.fill(text, 96, initial_indent="    ", subsequent_indent="    ")
    return f"{parameter.name} : {parameter.annotation}\n{body}"


@contextmanager
def calling(
    name: str,
    out: Any,
    /,
    *,
    progress: bool,
    listener: Listener | None,
    reset: Names = (),
    **options: Any,
) -> Iterator[Call]:
    """The call of a command, with its events going where they are wanted. None is not given."""
    # Several stages or levels may parse one option, and an iterator would serve only the first.
    options = {key: tuple(v) if isinstance(v, Iterator) else v for key, v in options.items()}
    options = with_config(name, options)
    listeners = [_warn if listener is None else listener]
    with ExitStack() as shown:
        if progress:
            from genefactor.output.console import Display  # only now needed, and slow to import

            listeners.append(shown.enter_context(Display(bar=True, warnings=False)))

        def tell(event: Event) -> None:
            for each in listeners:
                each(event)

        overwrite = bool(options.pop("overwrite", False))
        reset = tuple(name.lstrip("-").replace("-", "_") for name in as_texts(reset or ()))
        shown.enter_context(downloads(tell))
        yield Call(name, out, options, tell, overwrite, reset)


def _warn(event: Event) -> None:
    if isinstance(event, Warned):
        warn(event.text)
