"""Click's options, made from the settings' declarations. Defaults are shown, not applied."""

from collections.abc import Mapping
from typing import Any

import click

from genefactor.settings import Option, flag, values

QUIET = Option(False, values.SWITCH, "Show only warnings and errors.")
OVERWRITE = Option(False, values.SWITCH, "Discard what is there first, with its options.")
RESET = Option((), values.texts("NAME"), "Return this stored option to its default.")
CONFIG = Option(
    None, values.file(), "Options in TOML, or an earlier run.json. The command line overrides it."
)
_SHORT = {"out": "-o", "quiet": "-q"}


class SectionedOption(click.Option):
    """An option that knows its section of the help."""

    def __init__(self, name: str, declared: Option, section: str) -> None:
        kind, more = declared.kind, dict[str, Any]()
        if kind.word_type is bool:
            more |= {"is_flag": True, "default": None}
        else:
            is_choice = kind.choices and not kind.names_files
            word = click.Choice(kind.choices, False) if is_choice else kind.word_type
            more |= {"type": word, "metavar": kind.placeholder}
            more |= {"nargs": kind.words, "multiple": kind.repeatable}
        notes = [f"default: {declared.shown_default}"] if declared.shown_default else []
        notes += ["repeatable"] if kind.repeatable else []
        text = f"{declared.help}  [{'; '.join(notes)}]" if notes else declared.help
        spelt = f"{flag(name)}/{flag('no_' + name)}" if kind.word_type is bool else flag(name)
        super().__init__([*_SHORT.get(name, "").split(), spelt], help=text, **more)
        self.section = section


class SectionedCommand(click.Command):
    """A command whose help lists options by stage."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "General"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)


def section(title: str, options: Mapping[str, Option]) -> list[click.Parameter]:
    """Those of the options that a command line can give."""
    return [SectionedOption(n, each, title) for n, each in options.items() if not each.python_only]


def output(placeholder: str, text: str) -> Option:
    """The required -o."""
    return Option(None, values.file(placeholder), f"{text}  [required]")
