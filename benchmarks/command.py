"""Reading the command line, running the benchmarks and storing their reports."""

import argparse
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from napari_ria.ria.compiling import compile_kernels

from . import (
    ablation,
    detection,
    faint,
    kept,
    measurement,
    paper,
    peers,
    selfcheck,
    stacks,
    stages,
    trust,
)
from .cost import scaling, speed
from .options import Options
from .report import save_report, write_section
from .scenes.images import LEAST_SIDE, InputError

BENCHMARKS = {
    module.__name__.rpartition(".")[2]: module
    for module in (
        paper,
        peers,
        stages,
        ablation,
        measurement,
        kept,
        faint,
        detection,
        stacks,
        speed,
        scaling,
        trust,
        selfcheck,
    )
}
DOCS = Path(__file__).parents[1] / "docs"

_MOST_TRIALS = 200


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the benchmarks that `arguments` name, or all of them."""
    parser = _parser()
    given = parser.parse_intermixed_args(arguments)
    names = list(dict.fromkeys(given.names or BENCHMARKS))
    if problem := _problem(given, names):
        parser.error(problem)
    options = Options(
        given.quick,
        given.trials,
        tuple(given.image),
        given.pairs,
        given.side,
        given.raw,
        given.bright,
    )
    compile_kernels()
    for name in names:
        print(f"Running {name}", file=sys.stderr, flush=True)
        start = time.perf_counter()
        try:
            report = BENCHMARKS[name].run(options)
        except InputError as error:
            parser.error(str(error))
        command = _command(name, options)
        print(f"## {report.name}\n\n{save_report(report, command, given.output)}\n", flush=True)
        if given.write_docs and report.page:
            write_section(report, command, DOCS / f"{report.page}.md")
        print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    listing = [f"  {name:12} {one.__doc__.splitlines()[0]}" for name, one in BENCHMARKS.items()]
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        epilog="\n".join(["benchmarks:", *listing]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="the benchmarks to run; by default all")
    add("--quick", action="store_true", help="tiny cases, only to show that the code runs")
    add("--trials", type=int, help=f"noise draws or timed repeats, 1 to {_MOST_TRIALS}")
    add("--image", type=Path, action="append", default=[], help="paper: a clean image; repeatable")
    add("--pairs", type=Path, metavar="FOLDER", help="peers, ablation: real pairs")
    add("--side", type=int, help="peers: the side of the central crop, in pixels")
    add("--raw", type=Path, metavar="FOLDER", help="stacks: real ones, with their own noise")
    add("--bright", type=Path, metavar="FOLDER", help="stacks: real ones, to be exposed again")
    add("--output", type=Path, default=Path("benchmark-results"), help="default: %(default)s")
    add("--write-docs", action="store_true", help="also rewrite the marked sections in docs/")
    return parser


def _problem(given: argparse.Namespace, names: list[str]) -> str | None:
    for name in names:
        if name not in BENCHMARKS:
            return f"there is no benchmark {name!r}; choose from {', '.join(BENCHMARKS)}"
    if given.trials is not None and not 1 <= given.trials <= _MOST_TRIALS:
        return f"--trials must be from 1 to {_MOST_TRIALS}, not {given.trials}"
    if given.side is not None and given.side < LEAST_SIDE:
        return f"--side must be at least {LEAST_SIDE}, not {given.side}"
    owners = {"image": ["paper"], "pairs": ["peers", "ablation"], "side": ["peers"]}
    owners |= {"raw": ["stacks"], "bright": ["stacks"]}
    for flag, users in owners.items():
        if getattr(given, flag) and not set(users) & set(names):
            return f"--{flag} is for the benchmark {users[0]!r}, which was not named"
    if given.write_docs and (given.quick or given.image):
        return "--write-docs publishes full runs on the built-in images; drop --quick and --image"
    if given.output.exists() and not given.output.is_dir():
        return f"--output must be a folder, and {given.output} is a file"
    return None


def _command(name: str, options: Options) -> str:
    """Return the command that repeats one benchmark, without the paths of this computer."""
    words = ["python -m benchmarks", name, "--quick" * options.quick]
    if options.trials:
        words.append(f"--trials {options.trials}")
    if name == "paper":
        words += ["--image FILE"] * len(options.images)
    if name in ("peers", "ablation"):
        words += ["--pairs FOLDER" * bool(options.pairs)]
    if name == "peers":
        words += [f"--side {options.side}" * bool(options.side)]
    if name == "stacks":
        words += ["--raw FOLDER" * bool(options.raw), "--bright FOLDER" * bool(options.bright)]
    return " ".join(filter(None, words))
