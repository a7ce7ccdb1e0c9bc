"""The settings tables of docs/methods.md, from the registry."""

from collections import defaultdict

from benchmarks.papers.common import markdown_table
from napari_onmf.methods.base import Parameter
from napari_onmf.methods.registry import METHODS


def tables() -> str:
    defaults, users = [], defaultdict(list)
    for method in METHODS.values():
        settings = [f"`{p.name}={p.default!r}`" for p in method.parameters]
        defaults.append([f"`{method.name}`", ", ".join(settings)])
        for parameter in method.parameters:
            users[parameter.name, _range(parameter), parameter.help].append(method.name)
    names = [name for name, _, _ in users]
    meanings = []
    for (name, allowed, meaning), methods in sorted(users.items()):
        owners = f" ({', '.join(methods)})" if names.count(name) > 1 else ""
        meanings.append([f"`{name}`{owners}", allowed, meaning])
    first = markdown_table(["method", "settings and defaults"], defaults)
    return f"{first}\n\n{markdown_table(['setting', 'range', 'meaning'], meanings)}"


def _range(parameter: Parameter) -> str:
    if parameter.choices:
        return ", ".join(parameter.choices)
    if parameter.kind is bool:
        return "True, False"
    upper = "or more" if parameter.maximum == float("inf") else f"to {parameter.maximum:g}"
    numbers = (
        "any number" if parameter.minimum == -float("inf") else f"{parameter.minimum:g} {upper}"
    )
    return f"{numbers}{'; or an array' if parameter.allows_array else ''}"
