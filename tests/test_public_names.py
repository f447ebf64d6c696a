"""Every public function and class says what it takes and what it returns."""

import inspect
from importlib.resources import files

import pytest

import noa_opf


def callables():
    for name in noa_opf.__all__:
        public = getattr(noa_opf, name)
        yield name, public
        for member, value in vars(public).items() if inspect.isclass(public) else ():
            if not member.startswith("_") and (inspect.isfunction(value) or isinstance(value, property)):
                yield f"{name}.{member}", value


@pytest.mark.parametrize(("name", "public"), list(callables()), ids=[name for name, _ in callables()])
def test_it_has_a_docstring_with_its_parameters_and_its_result(name, public):
    text = public.__doc__
    assert text and not text.startswith(f"{name}(")
    if inspect.isfunction(public):
        signature = inspect.signature(public)
        assert [word for word in signature.parameters if word != "self" and f"{word}:" not in text] == []
        assert signature.return_annotation in (None, "None") or "Returns" in text


def test_the_package_says_that_it_is_typed():
    assert (files("noa_opf") / "py.typed").is_file()
