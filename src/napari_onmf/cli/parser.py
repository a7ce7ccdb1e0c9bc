"""The options of the command, built from what the methods and the recipe declare."""

import argparse
import inspect
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.core.modality import MODALITIES
from napari_onmf.core.recipe import RECIPE_OPTIONS
from napari_onmf.core.version import VERSION
from napari_onmf.exports.write import EXPORTS
from napari_onmf.methods.base import Parameter
from napari_onmf.methods.registry import METHODS
from napari_onmf.segmentation.batch_correction.correction import BATCH_CORRECTION
from napari_onmf.segmentation.segment import EXACT, N_CLUSTERS, RANDOM_STATE, SMOOTHING, segment

DEFAULTS = {name: entry.default for name, entry in inspect.signature(segment).parameters.items()}

_EXPORTS = [kind for kind in EXPORTS if kind != "imzml"]  # it would only copy the input
_PLAIN_OPTIONS = "batch_correction", "join_regions", "channel_axis", "modality", "reflectance"
_RESUMING = "After an interruption, give the same command again."
_EXIT_CODES = "Exit codes: 0 done, 1 a file failed, 2 the command is wrong, 130 interrupted."


def flag(name: str) -> str:
    """Return the option that sets the keyword argument ``name``."""
    return "--" + name.replace("_", "-")


def flags_for(arguments: Mapping[str, Any]) -> str:
    """Return keyword arguments as options, or nothing if the command cannot set one of them."""
    known = {*RECIPE_OPTIONS, "smoothing", "method", "exact", "n_clusters", *_PLAIN_OPTIONS}
    known |= {parameter.name for method in METHODS.values() for parameter in method.parameters}
    words = []
    for name, value in arguments.items():
        if name not in known or value is None:
            return ""
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        else:  # an option is repeated for each interval of a list
            words += [f"{flag(name)} {' '.join(map(str, row))}" for row in np.atleast_2d(value)]
    return " ".join(words)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. Settings are stored as ``group.name``, and only if they are given."""
    parser = argparse.ArgumentParser(
        prog="napari-onmf",
        description="Segment MALDI images and hyperspectral cubes with orthogonal NMF.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True)

    summary = "Segment each file, and save its result."
    run = commands.add_parser(
        "segment",
        help=summary,
        description=f"{summary} {_RESUMING}",
        usage="%(prog)s FILE [FILE ...] -k K [-o FOLDER] [options]",
        epilog=_EXIT_CODES,
        allow_abbrev=False,  # a script that relied on one would break when a method is added
    )
    _add_inputs(run, "Cubes to segment.")
    main, output = _add_settings(run, _EXPORTS)
    for name, what in ("mask", "Cluster only where it is not zero"), ("truth", "Score against it"):
        main.add_argument(
            flag(name),
            metavar="FILE",
            help=f"{what}. {{name}} and {{folder}} stand for each cube's name and folder.",
        )
    output.add_argument("--report", action="store_true", help="Also write an HTML report.")

    summary = "Segment the sections of a sample sheet together, and compare its groups."
    study = commands.add_parser(
        "study",
        help=summary,
        description=f"{summary} {_RESUMING}",
        usage="%(prog)s SHEET -k K [-o FOLDER] [options]",
        epilog=_EXIT_CODES,
        allow_abbrev=False,
    )
    columns = "file, and any of name, group, batch, subject, mask, stain and core"
    study.add_argument("sheet", type=Path, metavar="SHEET", help=f"CSV with the columns {columns}.")
    _add_reading(study)
    main, _ = _add_settings(study, [kind for kind in _EXPORTS if kind != "scores"])
    main.add_argument(
        "--batch-correction",
        action=argparse.BooleanOptionalAction,
        default=True,
        help=BATCH_CORRECTION.help,
    )
    main.add_argument(
        "--reference-group", metavar="GROUP", help="The group to compare with. Default: the first."
    )
    main.add_argument(
        "--group-normalization",
        metavar="NAME",
        help="That of the comparison of groups: pqn, none, tic, rms, median, or the position of an "
        "internal standard. Default: by the kind of spectra.",
    )
    main.add_argument(
        "--join-regions",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="Whether regions that are one tissue in different sections are tested as one.",
    )

    summary = "Describe cubes and saved results."
    info = commands.add_parser("info", help=summary, description=summary, allow_abbrev=False)
    _add_inputs(info, "Cubes or .onmf files.")

    summary = "Show, limit or clear what is kept on disk so that large files reopen quickly."
    cache = commands.add_parser("cache", help=summary, description=summary, allow_abbrev=False)
    cache.add_argument("--clear", action="store_true", help="Delete all that is kept.")
    cache.add_argument("--limit", metavar="GB", help="The most to keep. 0 turns the cache off.")
    return parser


def _add_inputs(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help=f"{what} Wildcards are allowed.")
    _add_reading(parser)


def _add_settings(parser: argparse.ArgumentParser, exports: list[str]) -> tuple[Any, Any]:
    """Add the options of a run, and return the groups for the segmentation and the output."""
    main, output = map(parser.add_argument_group, ("segmentation", "output"))
    _add_main_settings(main)
    _add_outputs(output, exports)
    _add_recipe(parser.add_argument_group("preprocessing"))
    _add_method_settings(parser.add_argument_group("settings of the methods"))
    return main, output


def _add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--channel-axis", type=int, metavar="N", help="Which axis of an array holds the channels."
    )
    parser.add_argument("--variable", metavar="NAME", help="Which array of a file is the cube.")
    parser.add_argument(
        "--imzml-bin-width",
        type=float,
        metavar="X",
        help="Gather the peaks of an imzML file in bins of this width. Default: estimated.",
    )
    parser.add_argument("--imzml-bin-unit", choices=("ppm", "Da"), default="ppm", help="Its unit.")
    parser.add_argument(
        "--polarity", choices=("positive", "negative"), help="Which scans, of a file with both."
    )
    parser.add_argument("--ms-level", type=int, metavar="N", help="Likewise. Default: the lowest.")
    parser.add_argument(
        "--reflectance",
        action=argparse.BooleanOptionalAction,
        help="Whether to apply the dark and white references beside an ENVI scan.",
    )
    parser.add_argument(
        "--modality", choices=MODALITIES, help="The kind of spectra. Default: inferred."
    )


def _add_main_settings(group: Any) -> None:
    _setting(group, "run.n_clusters", N_CLUSTERS.help, "-k", "--clusters", type=int, metavar="K")
    methods = f"One of {', '.join(METHODS)}. Default: {DEFAULTS['method']}."
    _setting(group, "run.method", methods, choices=list(METHODS), metavar="NAME")
    _setting(group, "run.smoothing", SMOOTHING.help, type=float, metavar="X")
    seed = f"{RANDOM_STATE.help} Default: {DEFAULTS['random_state']}."
    _setting(group, "run.random_state", seed, "--seed", type=int, metavar="N")
    _setting(group, "run.exact", EXACT.help, action=argparse.BooleanOptionalAction)
    group.add_argument(
        "--settings",
        type=Path,
        metavar="FILE",
        help="Settings saved from the widget. Options given here take precedence.",
    )
    group.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on this dask scheduler, whose workers must see the files at the same paths.",
    )


def _add_outputs(group: Any, exports: list[str]) -> None:
    group.add_argument(
        "-o",
        "--output",
        type=lambda text: Path(text).expanduser().absolute(),
        default=".",
        metavar="FOLDER",
        help="Where results and the summary go. Default: the current folder.",
    )
    group.add_argument(
        "--export",
        action="extend",
        nargs="+",
        default=[],
        choices=exports,
        metavar="KIND",
        help=f"Also write these: {', '.join(exports)}.",
    )
    group.add_argument("--overwrite", action="store_true", help="Replace earlier results.")
    group.add_argument("-q", "--quiet", action="store_true", help="Print failures only.")


def _add_recipe(group: Any) -> None:
    pair = {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}
    for name, option in RECIPE_OPTIONS.items():
        forms: dict[str, dict[str, Any]] = {
            "choice": {"choices": option.choices},
            "int": {"type": int, "metavar": "N"},
            "float": {"type": float, "metavar": "X"},
            "interval": pair,
            "positions": {"type": float, "nargs": "+", "metavar": "X"},
            "intervals": pair | {"action": "append"},
        }
        default = "" if option.default in (None, ()) else f" Default: {option.default}."
        _setting(group, f"recipe.{name}", option.help + default, **forms[option.kind])


def _add_method_settings(group: Any) -> None:
    users: dict[str, dict[str, Parameter]] = defaultdict(dict)
    for method in METHODS.values():
        for parameter in method.parameters:
            users[parameter.name][method.name] = parameter
    for name, by_method in users.items():
        # One name may mean different things to different methods, so each meaning is listed.
        meanings = defaultdict(list)
        for method_name, parameter in by_method.items():
            meanings[parameter.help].append(method_name)
        text = " ".join(f"[{', '.join(names)}] {meaning}" for meaning, names in meanings.items())
        choices = dict.fromkeys(c for parameter in by_method.values() for c in parameter.choices)
        if all(parameter.kind is bool for parameter in by_method.values()):
            _setting(group, f"method.{name}", text, action=argparse.BooleanOptionalAction)
        else:
            metavar = f"{{{','.join(choices)}}}" if choices else "X"
            _setting(group, f"method.{name}", text, metavar=metavar)


def _setting(group: Any, dest: str, text: str, *aliases: str, **form: Any) -> None:
    flags = *aliases, flag(dest.partition(".")[2])
    text = text.replace("%", "%%")
    group.add_argument(*flags, dest=dest, default=argparse.SUPPRESS, help=text, **form)
