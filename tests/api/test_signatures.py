"""The public names, as Python, an editor and a type checker see them."""

import ast
import inspect
import sys
from pathlib import Path

import jedi
import pytest

import napari_onmf as onmf

STUB = ast.parse(Path(onmf.__file__).with_suffix(".pyi").read_text())
HOMES = {
    alias.name: node.module
    for node in STUB.body
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}
IN_API = [name for name, home in HOMES.items() if home.startswith("api.")]


@pytest.mark.parametrize("name", IN_API)
def test_an_api_function_has_the_signature_of_the_function_below_it(name):
    public = getattr(onmf, name)
    below = getattr(sys.modules[public.__module__], f"_{name}")
    assert inspect.signature(public) == inspect.signature(below)


@pytest.mark.parametrize("name", IN_API)
def test_an_api_function_hands_on_and_documents_every_argument(name, monkeypatch):
    public = getattr(onmf, name)
    signature, calls = inspect.signature(public), []
    monkeypatch.setattr(
        sys.modules[public.__module__],
        f"_{name}",
        lambda *arguments, **keywords: calls.append(signature.bind(*arguments, **keywords)),
    )
    given = {argument: object() for argument in signature.parameters}
    public(**given)
    assert dict(zip(given, calls[0].args, strict=False)) | calls[0].kwargs == given
    assert [argument for argument in given if argument not in public.__doc__] == []


def test_an_editor_sees_the_arguments_of_every_public_function():
    project = jedi.Project(Path(onmf.__file__).parents[1])
    for name in onmf.__all__:
        if inspect.isfunction(function := getattr(onmf, name)):
            script = jedi.Script(f"import napari_onmf\nnapari_onmf.{name}(", project=project)
            seen = [argument.name for argument in script.get_signatures()[0].params]
            declared = inspect.signature(function).parameters.values()
            named = [each.name for each in declared if each.kind != each.VAR_KEYWORD]
            assert seen[: len(named)] == named, name
