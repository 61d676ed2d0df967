"""Every example in a docstring runs, and every public name has one and a place in the manual."""

import doctest
import inspect
import re
from importlib import import_module

import pytest

from tests.places import ROOT

PROMPT = re.compile(r"^ *>>> ", re.M)
EXAMPLES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): count
    for path in sorted((ROOT / "smsim").rglob("*.py"))
    if (count := len(PROMPT.findall(path.read_text(encoding="utf-8"))))
}
PACKAGES = ["smsim", "smsim.hidden", "smsim.report", "smsim.testing"]


def public(package):
    module = import_module(package)
    found = {f"{package}.{name}": getattr(module, name) for name in module.__all__}
    return {name: thing for name, thing in found.items() if not inspect.ismodule(thing)}


def section(docstring, title):
    """The text of a numpydoc section, which is empty if there is none."""
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^[A-Z][\w ]+\n---|\Z)", docstring, re.M | re.S)
    return found[1] if found else ""


def gaps(thing):
    """What a function's or a class's docstring lacks."""
    docstring = inspect.cleandoc(thing.__doc__ or "")
    if not PROMPT.search(section(docstring, "Examples")):
        yield "an example"
    if inspect.isclass(thing):
        return
    entries = re.findall(r"^(\S[^:\n]*)", section(docstring, "Parameters"), re.M)
    described = set(re.findall(r"\w+", " ".join(entries)))
    signature = inspect.signature(thing)
    yield from (name for name in signature.parameters if name not in described)
    if signature.return_annotation not in (None, "None") and not section(docstring, "Returns"):
        yield "what it returns"


@pytest.mark.parametrize("module", EXAMPLES)
def test_the_examples_print_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(import_module(module), verbose=False, optionflags=doctest.ELLIPSIS)
    assert not result.failed
    assert result.attempted == EXAMPLES[module], "doctest did not find every example"


@pytest.mark.parametrize("package", PACKAGES)
def test_public_functions_and_classes_have_a_numpydoc_docstring_with_an_example(package):
    found = {name: list(gaps(thing)) for name, thing in public(package).items() if callable(thing)}
    assert {name: lacks for name, lacks in found.items() if lacks} == {}


def test_the_api_reference_lists_each_public_name_once():
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs/api").glob("*.md"))
    listed = re.findall(r"^::: (\S+)$", pages, re.M)
    assert sorted(listed) == sorted(name for package in PACKAGES for name in public(package))
