"""Parses the arguments and sets the exit status. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence

from jaxmwu import __version__
from jaxmwu.kernels.loading import describe_kernels

DONE, NOT_SOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


class _Version(argparse.Action):  # prints the version, which is only then imported
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(f"jaxmwu {__version__}\nCPU kernels: {describe_kernels()}")
        parser.exit()


def _add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, or a folder of traffic files")
    add = parser.add_argument_group("reading").add_argument
    add("--format", help="mps, lp, scp, rail, mknap, dimacs, pace, stp, tntp, sndlib, sndlib-xml, "
        "gml, graphml or csv (default: recognised from the contents)")  # fmt: skip
    add("--encoding", help="of a file with names in a legacy code page, such as cp1252")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark of a CSV file")
    add("--problem", choices=["concurrent", "total", "min-cost", "max-flow"],
        help="what to ask of a network (default: concurrent)")  # fmt: skip
    add("--demands", metavar="PATH", help="a file of demands, or a folder of them as a batch")
    add("--capacity", type=float, help="for links that have none")
    add("--directed", action="store_true", default=None, help="links carry flow one way")
    add("--undirected", action="store_false", dest="directed", help="links carry flow both ways")
    add("--duplex", action="store_true", default=None, help="each way has a link's whole capacity")
    add("--connectivity", type=int, metavar="K", help="buy links for K edge-disjoint paths")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxmwu",
        description="Solve packing, covering, flow and network-design LPs, with proof of the gap.",
        epilog="Exit status: 0 solved, 1 not solved, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action=_Version, nargs=0, help="show the version and the kernels, and exit"
    )
    commands = parser.add_subparsers(dest="command", required=True)

    solve = commands.add_parser("solve", help="solve the problem in a file", allow_abbrev=False)
    _add_reading(solve)
    add = solve.add_argument
    add("--eps", type=float, help="the gap to certify (default: 1e-3; 1e-2 to round a design)")
    add("--method", default="auto", help="auto, interior_point, simplex, coordinate, primal_dual, "
        "mwu, nesterov or mwu_mincost")  # fmt: skip
    add("--max-steps", type=int, help="the step limit")
    add("--time-limit", type=float, metavar="SECONDS", help="stop then, as at the step limit")
    add("--jit", action=argparse.BooleanOptionalAction, default="auto",
        help="always or never compile (default: only where that pays)")  # fmt: skip
    add("--float64", action="store_true", help="solve in float64, as an eps below 1e-5 needs")
    add("-o", "--output", metavar="PATH", help="save the solution as JSON")
    add("--round", action="store_true", help="also find an integer solution")
    add(
        "--plot",
        metavar="PATH",
        nargs="?",
        const="",
        help="draw the network (default: FILE.png here)",
    )

    verify = commands.add_parser("verify", help="check a saved solution", allow_abbrev=False)
    _add_reading(verify)
    verify.add_argument("solution", metavar="SOLUTION", help="a file saved by solve --output")

    run = commands.add_parser("run", help="run the experiment in a config", allow_abbrev=False)
    run.add_argument("config", metavar="CONFIG", help="a TOML file")
    run.add_argument("-o", "--output", metavar="FOLDER", help="the run folder (default: runs/NAME)")
    run.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", dest="overrides",
                     help="override a key, such as sweep.eps=[1e-2,1e-3]")  # fmt: skip
    run.add_argument("--dry-run", action="store_true", help="list the work and stop")
    for command in (solve, run):
        command.add_argument(
            "--no-cache", action="store_true", help="keep no compiled code on disk"
        )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    try:
        arguments = build_parser().parse_args(argv)
        return importlib.import_module(f"jaxmwu.cli.{arguments.command}").command(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return NOT_SOLVED
    except (ValueError, OSError) as error:
        from jaxmwu.io.plain_text import printable

        print(f"jaxmwu: {printable(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and not re.search(
            "RESOURCE_EXHAUSTED|Out of memory", str(error)
        ):
            raise
        print("jaxmwu: out of memory. The problem is too large for this machine.", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("jaxmwu: interrupted", file=sys.stderr, flush=True)
        os._exit(INTERRUPTED)  # a compiled loop cannot be cancelled, and Python would wait for it
