"""Rebuild the tables on the methods in the manual: all of them, or the sections that are named."""

import argparse
import warnings
from functools import partial
from pathlib import Path

from sklearn.exceptions import ConvergenceWarning

from benchmarks.papers import fernsel, liu, pompili, settings, starts, tdt2, wang
from benchmarks.papers.common import MissingData, replace_section

DOCS = Path(__file__).parents[2] / "docs"
SECTIONS = {
    "settings": ("methods.md", lambda _: settings.tables()),
    "starts": ("benchmarks/starts.md", starts.report),
    "assignment": ("benchmarks/starts.md", starts.assignment_report),
    "liu": ("benchmarks/papers.md", liu.report),
    "pompili": ("benchmarks/papers.md", pompili.report),
    "wang": ("benchmarks/papers.md", wang.synthetic_report),
    "tdt2": ("benchmarks/papers.md", tdt2.report),
    "tdt2-small": ("benchmarks/papers.md", partial(tdt2.report, with_small_topics=True)),
    "tdt2-reduced": ("benchmarks/papers.md", tdt2.reduced_report),
    "fernsel": ("benchmarks/papers.md", fernsel.report),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--replicates", type=int, default=3, help="runs from random starts")
    arguments = parser.parse_args()
    if not set(arguments.sections) <= set(SECTIONS) or arguments.replicates < 1:
        parser.error(f"choose sections from {', '.join(SECTIONS)}, and 1 or more replicates")
    # Several papers stop their methods at a fixed count.
    warnings.simplefilter("ignore", ConvergenceWarning)
    for name in arguments.sections or SECTIONS:
        page, build = SECTIONS[name]
        try:
            text = build(arguments.replicates)
        except MissingData as reason:
            print(f"Skipped {name}: {reason}")
            continue
        print(text, flush=True)
        replace_section(DOCS / page, name, text)


if __name__ == "__main__":
    main()
