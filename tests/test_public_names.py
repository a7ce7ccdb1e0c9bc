"""The public names, as Python, an editor and a type checker see them."""

import inspect
import re
from collections import Counter
from pathlib import Path

import jedi
import pytest

import napari_onmf as onmf

FUNCTIONS = [name for name in onmf.__all__ if inspect.isfunction(getattr(onmf, name))]
CLASSES = [
    name
    for path in Path(onmf.__file__).parent.rglob("*.py")
    for name in re.findall(r"^ *class (\w+)[(:]", path.read_text("utf-8"), re.MULTILINE)
]


def test_no_two_classes_share_a_name():
    counts = Counter(name.lstrip("_") for name in CLASSES)
    assert counts["Cube"] == 1
    assert [name for name, count in counts.items() if count > 1] == []


def test_what_a_public_function_or_method_returns_is_exported():
    public = [getattr(onmf, name) for name in onmf.__all__]
    for kind in filter(inspect.isclass, public.copy()):
        public += [member for name, member in vars(kind).items() if not name.startswith("_")]
    returned = [each.__annotations__.get("return") for each in filter(inspect.isfunction, public)]
    named = set(re.findall(r"\w+", str(returned))) & set(CLASSES)
    assert "RegionTree" in named
    assert named - set(onmf.__all__) == set()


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
