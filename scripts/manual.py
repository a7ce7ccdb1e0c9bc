"""What MkDocs needs to build the manual, beyond the files of docs/. mkdocs.yml loads it.

The README and its neighbours become pages, and each public name gets an entry in the reference.
"""

import ast
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parent.parent

TOP_PAGES = {
    "README.md": "index.md",
    "CHANGELOG.md": "CHANGELOG.md",
    "CONTRIBUTING.md": "CONTRIBUTING.md",
    "DESIGN.md": "DESIGN.md",
    "CITATION.cff": "CITATION.cff",
    "LICENSE": "LICENSE.txt",
}

# A page of the reference: its title, and the layers whose public names it describes.
REFERENCE = {
    "data": ("Cubes, results and files", ("core", "io", "spectra", "simulation")),
    "segmentation": ("Segmentation", ("segmentation", "methods", "numerics")),
    "analysis": ("Statistics, molecules and registration", ("stats", "molecules", "registration")),
    "output": ("Exports and the viewer", ("exports", "gui")),
    "study": ("The study", ("study",)),
}


def on_config(config: MkDocsConfig) -> None:
    """Add the benchmarks and the reference to the navigation."""
    sections = {title: pages for section in config.nav for title, pages in section.items()}
    benchmarks = [f"benchmarks/{page.name}" for page in ROOT.glob("docs/benchmarks/*.md")]
    sections["Benchmarks"] += sorted(set(benchmarks) - set(sections["Benchmarks"]))
    sections["Reference"][:0] = [f"reference/{name}.md" for name in REFERENCE]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the pages that are not files of docs/."""
    for name, page in TOP_PAGES.items():
        text = _with_site_links((ROOT / name).read_text("utf-8"))
        files.append(File.generated(config, page, content=text))
    for name, text in _reference_pages().items():
        files.append(File.generated(config, f"reference/{name}.md", content=text))


def _with_site_links(text: str) -> str:
    """Rewrite the links of a file at the top of the repository for the top of the site."""

    def rewrite(link: re.Match[str]) -> str:
        return "](" + TOP_PAGES.get(link[1], link[1].removeprefix("docs/"))

    return re.sub(r"\]\(([^)#]+)", rewrite, text)


def _reference_pages() -> dict[str, str]:
    """Return the Markdown of each page of the reference. A layer without a page is a KeyError."""
    page_of = {layer: name for name, (_, layers) in REFERENCE.items() for layer in layers}
    pages = {
        name: f"# {title}\n\nEach name is `onmf.<name>`, after `import napari_onmf as onmf`.\n"
        for name, (title, _) in REFERENCE.items()
    }
    stub = ast.parse((ROOT / "src/napari_onmf/__init__.pyi").read_text("utf-8"))  # makes __all__
    imports = [line for line in stub.body if isinstance(line, ast.ImportFrom)]
    for name, module in sorted((each.name, line.module) for line in imports for each in line.names):
        pages[page_of[module.partition(".")[0]]] += f"\n::: napari_onmf.{module}.{name}\n"
    return pages


class AssignedMethods(griffe.Extension):
    """Describe ``merge = editing.merge`` in the body of `Study` as the method that it is."""

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        study = pkg["study.study.Study"]
        for name, member in study.attributes.items():
            if not isinstance(member.value, griffe.ExprAttribute):
                continue
            function = pkg["study"][str(member.value)]
            arguments = griffe.Parameters(*list(function.parameters)[1:])
            study.set_member(
                name,
                griffe.Function(
                    name,
                    parameters=arguments,
                    returns=function.returns,
                    docstring=function.docstring,
                    lineno=member.lineno,
                ),
            )
