"""The settings' fields, the functions' signatures and the command line say the same."""

import doctest
import inspect
import shutil
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import genefactor as gf
from genefactor.cli.commands import genefactor as cli
from genefactor.pipeline.config import COMMANDS, options_taken
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.store.provenance import as_json

SHARED = {"out", "overwrite", "config", "progress", "listener", "reset"}
KINDS = sorted({kind for kinds in COMMANDS.values() for kind in kinds}, key=str)


def test_every_command_is_a_function():
    assert set(COMMANDS) <= set(gf.__all__)
    assert all(name in COMMANDS or hasattr(gf.Results, name) for name in cli.commands)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_signature_has_exactly_its_options(name):
    parameters = inspect.signature(getattr(gf, name)).parameters.values()
    assert all(p.kind is not p.VAR_KEYWORD and p.annotation is not p.empty for p in parameters)
    keywords = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    found = {option: keywords[option] for option in keywords.keys() - SHARED}
    assert found == dict.fromkeys(options_taken(name))  # None is "not given": a stored one stays


@pytest.mark.parametrize("name", COMMANDS)
def test_help_explains_every_option(name):
    text = " ".join(getattr(gf, name).__doc__.split())
    for option, declared in options_taken(name).items():
        entry = text[text.index(f" {option} : ") :].partition("Default: ")
        assert declared.help in entry[0]
        assert entry[2].startswith(declared.shown_default or ("none", "False"))


@pytest.mark.filterwarnings("ignore::genefactor.GenefactorWarning")
def test_every_function_has_an_example_that_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in gf.__all__:
        if inspect.isfunction(function := getattr(gf, name)):
            shutil.rmtree("out", ignore_errors=True)  # or another example's options would stay
            example = doctest.DocTestParser().get_doctest(function.__doc__, {}, name, None, None)
            outcome = doctest.DocTestRunner().run(example)
            assert outcome.attempted and not outcome.failed, name


def test_options_are_taken_as_people_write_them(tmp_path):
    settings = PrepareSettings(
        samples=tmp_path, covariate="batch", keep={"site": ["a", 2]}, top_genes=np.int64(5)
    )
    assert as_json(settings.changed()) == {
        "samples": str(tmp_path),
        "covariate": ["batch"],
        "keep": ["site=a", "site=2"],
        "top_genes": 5,
    }
    assert EnrichSettings(namespace=["BP", "biological-process"]).namespace == (
        "biological_process",
    )
    assert NetworkSettings(resolution=None, min_size=20, unsigned=np.False_).changed() == {}


SCALARS = st.none() | st.booleans() | st.integers(-2, 2000) | st.floats() | st.text(max_size=4)


@given(st.sampled_from(KINDS), st.data())
def test_a_value_is_refused_clearly_or_survives_being_stored(kind, data):
    name = data.draw(
        st.sampled_from(sorted(kind.options().keys() - {"client", "memory", "samples"}))
    )
    try:
        settings = kind(**{name: data.draw(SCALARS | st.lists(SCALARS, max_size=3))})
    except gf.InputError as error:
        assert "--" in str(error)
    else:
        assert kind(**as_json(settings.changed())) == kind(**as_json(asdict(settings))) == settings


def test_no_command_has_an_option_twice():
    for command in cli.commands.values():
        names = [parameter.name for parameter in command.params]
        assert len(names) == len(set(names)), command.name
