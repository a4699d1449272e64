"""`read`: chooses the reader, and finds a network's traffic."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Collection
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from jaxmwu.io import dimacs, graph_formats, lp, mps, orlib, pace, sndlib, steiner, tables, tntp
from jaxmwu.io.model import Model, Options
from jaxmwu.io.network import PROBLEMS, NetworkFile, model_of
from jaxmwu.io.recognising import recognise_format
from jaxmwu.io.text import FileError, FilePath, Source, read_source
from jaxmwu.problems.base import Problem
from jaxmwu.problems.flows import MinCostFlow
from jaxmwu.problems.named import NamedLP

_MODELS: dict[str, Callable[[Source, Options], Model]] = {
    "mps": mps.read_mps,
    "lp": lp.read_lp,
    "orlib": orlib.read_any,
    "scp": orlib.read_by_rows,
    "rail": orlib.read_by_columns,
    "mknap": orlib.read_knapsacks,
    "dimacs": dimacs.read_dimacs,
    "pace": pace.read_pace,
    "stp": steiner.read_steiner,
}
_NETWORKS: dict[str, Callable[[Source, Options], NetworkFile]] = {
    "tntp": tntp.read_tntp,
    "sndlib": sndlib.read_native,
    "sndlib-xml": sndlib.read_xml,
    "gml": graph_formats.read_gml,
    "graphml": graph_formats.read_graphml,
    "csv": tables.read_table,
}
_FORMATS = (*_MODELS, *_NETWORKS)
# How a line starts that says nothing. PuLP writes the objective's sense in a comment.
_COMMENTS = {
    "mps": r"\*(?![ \t]*(?i:sense))", "lp": r"\\", "dimacs": "[cC]", "pace": "[cC]", "stp": "#",
    "tntp": "~", "sndlib": "#", "gml": "#", "csv": r"[,;|][,;| \t]*+(?=\n)",
}  # fmt: skip


def read(path: FilePath, format: str | None = None, **options: Any) -> Problem:
    """Read the problem in a file, which may be gzipped. Its contents decide the format.

    A packing, covering or mixed LP comes in nonnegative form: a negative minimum becomes a positive
    maximum, and lower bounds are shifted away. Any other is a `LinearProgram`. Neither keeps the
    objective's constant, but the command line reports in the file's own terms. That, and anything
    in the file that is left out or assumed, is named in a warning.

    Args:
        encoding: For a file whose names are in a legacy code page.
        problem: What to ask of a network: "concurrent", "total", "min-cost" or "max-flow".
        demands: A file of demands for a network, or a folder of them, which is a batch.
        capacity: For links that have none.
        directed: Overrides what the network's format implies.
        duplex: Whether each link carries its whole capacity in each direction at once.
        connectivity: Ask for the cheapest links that give this many edge-disjoint paths.
        decimal: "." or ",", for a CSV file whose numbers do not show it.
    """
    known = [option.name for option in fields(Options)]
    for name in options.keys() - set(known):
        raise ValueError(f"read: there is no option {name!r}. The options are {', '.join(known)}.")
    model = read_model(path, format, Options(**options))
    notes = list(model.notes)
    if model.sign < 0 or model.offset:
        notes.append(f"The file's objective is {model.sign:g} * objective + {model.offset:.15g}.")
    if model.shift is not None:
        notes.append("Variables are shifted by their lower bounds, or fixed at their upper ones.")
    if model.reversed is not None:
        notes.append("Arcs of negative cost start full, and are reversed.")
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return model.problem


def read_lp(path: FilePath, format: str | None = None, *, encoding: str | None = None) -> NamedLP:
    """Read an MPS, LP or DIMACS minimum-cost file as it is written, with its names.

    Returns:
        `problem`, a `LinearProgram` with the file's rows and variables in the file's order; their
        names, `rows` and `variables`; and the objective's `constant`, which `problem` leaves out.
    """
    model = read_model(path, format, Options(encoding))
    if model.original is None:
        raise FileError(Path(path), None, "this format has no named rows and variables. Use read.")
    for note in model.notes if not isinstance(model.problem, MinCostFlow) else ():
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return model.original


def read_model(
    path: FilePath, format: str | None, options: Options, used_elsewhere: Collection[str] = ()
) -> Model:
    _check(format, options)
    path = Path(path)
    if path.is_dir():
        return _read_folder(path, options)
    source = read_source(path, options.encoding)
    try:
        format = format or recognise_format(source, _FORMATS)
        if format in _MODELS:
            options = replace(options, **dict.fromkeys(used_elsewhere))
        return _read_file(source, format, options)
    except FileError:
        raise
    except ValueError as error:  # of a problem's own checks, such as for a sum that overflows
        raise source.error(None, str(error)) from None


def _read_file(source: Source, format: str, options: Options) -> Model:
    path = source.path
    source.ignore_comments(_COMMENTS.get(format, ""))
    if format in _NETWORKS:
        file = _NETWORKS[format](source, options)
        demands = options.demands
        if format == "tntp" and demands is None and options.connectivity is None:
            if not file.links:  # the trips were named; the network lies beside them
                file = tntp.read_tntp(
                    read_source(_beside(path, "trips", "net"), options.encoding), options
                )
            demands = str(_beside(file.source.path, "net", "trips"))
        if demands is None:
            return model_of(file, [], options, batch=False)
        batch = Path(demands).is_dir()
        paths = _files_in(Path(demands)) if batch else [Path(demands)]
        return model_of(file, [_traffic(one, options) for one in paths], options, batch)
    unused = {name for name, value in vars(options).items() if value is not None} - {"encoding"}
    for name in unused - {"stp": {"connectivity"}, "dimacs": {"directed"}}.get(format, set()):
        raise source.error(None, f"the option {name} does not apply to the format {format}.")
    return _MODELS[format](source, options)


def _check(format: str | None, options: Options) -> None:
    choices = {
        "format": (format, _FORMATS),
        "problem": (options.problem, PROBLEMS),
        "decimal": (options.decimal, (".", ",")),
    }
    for name, (value, allowed) in choices.items():
        if value is not None and value not in allowed:
            raise ValueError(f"read: {name} is {value!r}, but must be one of {' '.join(allowed)}")
    if options.duplex and (options.directed is False or options.connectivity):
        raise ValueError("read: duplex links are directed, and go without connectivity.")
    if options.connectivity is not None and (
        options.connectivity < 1 or options.problem or options.demands
    ):
        raise ValueError(
            "read: connectivity must be at least 1, and goes without problem or demands."
        )


def _beside(path: Path, word: str, other: str) -> Path:
    wanted = other.join(path.name.lower().rsplit(word, 1))
    found = [
        file for file in path.parent.iterdir() if file.name.lower() == wanted != path.name.lower()
    ]
    if not found:
        raise FileError(
            path,
            None,
            f"there is no {other} file beside it. Pass the network, and its trips with --demands.",
        )
    return found[0]


def _files_in(folder: Path) -> list[Path]:
    def in_natural_order(path: Path) -> list[Any]:
        return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]

    files = [path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")]
    if not files:
        raise FileError(folder, None, "the folder has no files.")
    return sorted(files, key=in_natural_order)


def _network_file(path: Path, options: Options) -> NetworkFile:
    """Read a file of links or demands. A CSV file holds demands if it has such a column."""
    source = read_source(path, options.encoding)
    format = recognise_format(source, _FORMATS)
    source.ignore_comments(_COMMENTS.get(format, ""))
    if format == "csv":
        header = tables.find_header(source)
        return tables.read_table(source, options, header is None or "demand" in header.places)
    if format not in _NETWORKS:
        raise source.error(1, f"a file of the format {format} holds no traffic.")
    return _NETWORKS[format](source, options)


def _traffic(path: Path, options: Options) -> NetworkFile:
    file = _network_file(path, options)
    if file.links and not file.demands:
        raise file.source.error(1, "this file lists links, but no demands.")
    if file.links:
        file.notes = ["Only its demands are read."]
    return file


def _read_folder(folder: Path, options: Options) -> Model:
    """Read a folder: one file with links, and a batch of files with traffic."""
    files = [_network_file(path, options) for path in _files_in(folder)]
    networks = [file for file in files if file.links]
    if len(networks) != 1 or options.demands is not None:
        raise FileError(
            folder,
            None,
            f"the folder has {len(networks)} files with links. Pass one network file, and the "
            "folder of traffic files with --demands.",
        )
    traffic = [file for file in files if not file.links]
    return model_of(networks[0], traffic, options, batch=bool(traffic))
