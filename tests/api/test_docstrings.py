"""`help()` is enough to use each public name: its examples run, and it names all its parts."""

import dataclasses
import doctest
import inspect
import re

import pytest

import perp

NAMES = [name for name in perp.__all__ if callable(getattr(perp, name))]


def listed(name, heading):
    section = re.search(rf"{heading}\n-+\n(.*?)\n\n", inspect.getdoc(getattr(perp, name)), re.S)
    return set(", ".join(re.findall(r"^(\w[\w, ]*?)(?: :|$)", section[1], re.M)).split(", "))


@pytest.mark.parametrize("name", NAMES)
def test_the_examples_run(name):
    example = doctest.DocTestParser().get_doctest(getattr(perp, name).__doc__, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried
    assert not failed


@pytest.mark.parametrize("name", [n for n in NAMES if inspect.isfunction(getattr(perp, n))])
def test_a_function_documents_each_parameter(name):
    assert listed(name, "Parameters") == set(inspect.signature(getattr(perp, name)).parameters)
    assert listed(name, "Returns")


@pytest.mark.parametrize("name", ["Result", "Quantile", "PowerLaw"])
def test_an_answer_documents_each_field(name):
    fields = {field.name for field in dataclasses.fields(getattr(perp, name))}
    assert listed(name, "Attributes") == fields
