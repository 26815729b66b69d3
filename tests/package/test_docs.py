"""Every example runs, and every public name is in the reference."""

import doctest
import inspect
import re
import shlex

import jax
import jax.numpy as jnp
import numpy as np
import platformdirs
import pytest

import jaxlsw as lsw
from jaxlsw._cli.main import main
from jaxlsw._files import schema
from jaxlsw._numerics.cache import configure

from ..support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {name: getattr(lsw, name) for name in lsw.__all__ if name not in ("__version__", "core")}
PUBLIC |= {name: getattr(lsw.datasets, name) for name in lsw.datasets.__all__}
PUBLIC |= {name: getattr(lsw.learn, name) for name in lsw.learn.__all__}
PUBLIC |= {f"core.{name}": getattr(lsw.core, name) for name in lsw.core.__all__}
REFERENCE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def as_a_new_user(float32, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name: tmp_path / name)
    shared = jax.config.values["jax_compilation_cache_dir"]
    yield
    if jax.config.values["jax_compilation_cache_dir"] != shared:
        configure(shared, 0)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow(optimised=True)
def test_page(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        assert language == "sh"
        for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
            if program == "make":
                assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
            else:
                assert program == "jaxlsw" and main(arguments) == 0
    prose = re.sub(r"(?m)^    .*", "", text)
    for target in re.findall(r"\]\(([^)#]+)", prose):
        assert (page.parent / target).exists(), target
    assert not re.search(r"-->\n<!-- end -->", text), "a table has not been measured"


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.slow
def test_docstring(name):
    thing = PUBLIC[name]
    assert thing.__doc__ and re.search(rf"(?m)^::: jaxlsw\.(\w+\.)?{name}$", REFERENCE)
    globs = {"jax": jax, "jnp": jnp, "np": np, "lsw": lsw, name: thing}
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), globs, name, None, 0)
    assert not doctest.DocTestRunner().run(examples).failed
    assert examples.examples or not inspect.isfunction(thing)


@pytest.mark.parametrize("kind", schema.RESULTS, ids=lambda kind: kind.__name__)
def test_every_attribute_and_saved_field_is_documented(kind):
    said = " ".join(each.__doc__ or "" for each in kind.__mro__)
    for name in {*dir(kind), *kind._leaves, *kind._static}:
        if not name.startswith("_") and not re.search(rf"`\.?{name}\b", said):
            member = getattr(kind, name, None)
            assert (callable(member) or isinstance(member, property)) and inspect.getdoc(member), (
                name
            )
    formats = (ROOT / "docs" / "saving.md").read_text(encoding="utf-8")
    assert all(f"`{name}`" in formats for name in schema.RECORDS[schema.NAMES[kind]].attributes)
