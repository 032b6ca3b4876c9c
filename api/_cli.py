"""The ``heckzoo`` command. It imports nothing heavy until it has work to do."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="heckzoo", description="Sample selection models.")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="fit Mroz's wage equation by every method, and save plots")
    demo.add_argument(
        "--out",
        type=Path,
        default=Path("heckzoo-demo"),
        metavar="DIR",
        help="where plots go (default: %(default)s)",
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        from heckzoo._demo import demo

        demo(options.out)
    except OSError as error:
        print(f"heckzoo: error: {error}", file=sys.stderr)
        return 1
    return 0
