"""The public names, as Python, an editor and a type checker see them."""

import inspect
from pathlib import Path

import jedi
import pytest

import napari_onmf as onmf

FUNCTIONS = [name for name in onmf.__all__ if inspect.isfunction(getattr(onmf, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_documents_every_argument(name):
    public = getattr(onmf, name)
    assert [
        each for each in inspect.signature(public).parameters if each not in public.__doc__
    ] == []


def test_an_editor_sees_the_methods_of_a_study_as_methods():
    code = "import napari_onmf\nnapari_onmf.Study().merge("
    script = jedi.Script(code, project=jedi.Project(Path(onmf.__file__).parents[1]))
    (signature,) = script.get_signatures()
    assert [argument.name for argument in signature.params] == ["clusters", "section"]
    assert "Join regions" in signature.docstring()


def test_an_editor_sees_the_arguments_of_every_public_function():
    project = jedi.Project(Path(onmf.__file__).parents[1])
    for name in onmf.__all__:
        if inspect.isfunction(function := getattr(onmf, name)):
            script = jedi.Script(f"import napari_onmf\nnapari_onmf.{name}(", project=project)
            seen = [argument.name for argument in script.get_signatures()[0].params]
            declared = inspect.signature(function).parameters.values()
            named = [each.name for each in declared if each.kind != each.VAR_KEYWORD]
            assert seen[: len(named)] == named, name
