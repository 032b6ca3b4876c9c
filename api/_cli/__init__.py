"""The ``heckzoo`` command. It imports nothing heavy until it has work to do."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"heckzoo: error: {message}\n")


def _path(text: str) -> Path:
    """Windows leaves a ``~`` to the program."""
    return Path(text).expanduser()


def _add_fit(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("file", type=_path, help="text, Excel, ODS, Stata, SPSS, SAS, R, Parquet or Feather")
    model = fit.add_argument_group("model")
    model.add_argument(
        "--selection",
        action="append",
        required=True,
        metavar="FORMULA",
        help="as in 'works ~ age + (1 | id)'; repeat for two rules",
    )
    model.add_argument(
        "--outcome",
        action="append",
        required=True,
        metavar="FORMULA",
        help="repeat both for a multivariate model, or this alone for each regime of a switching one",
    )
    model.add_argument(
        "--equation",
        action="append",
        default=[],
        metavar="FORMULA",
        help="an always-observed equation of a system",
    )
    model.add_argument(
        "--model",
        choices=["heckman", "two-part", "system", "multivariate", "treatment", "switching"],
        help="by default, what the formulas imply",
    )
    model.add_argument(
        "--kind",
        choices=["continuous", "binary", "ordered", "interval", "count", "negbin", "gamma"],
        help="of the outcome; gamma alone implies a two-part model",
    )
    model.add_argument("--link", choices=["probit", "logit"], help="of a two-part model's first part")
    model.add_argument("--boundaries", metavar="LIST", help="of intervals, as in --boundaries=-inf,5,10,inf")
    model.add_argument(
        "--selection-kind", choices=["binary", "censored", "ordered"], help="censored is for a system"
    )
    model.add_argument(
        "--seen", nargs="+", metavar="LEVEL", help="of an ordered rule, in which the outcome is seen"
    )
    model.add_argument(
        "--sequential", action="store_const", const=True, help="the second rule follows the first"
    )
    model.add_argument(
        "--nodes", type=int, metavar="N", help="the fewest of the quadrature for group intercepts"
    )
    model.add_argument(
        "--outcome-kind", choices=["continuous", "binary", "censored", "ordered"], help="in a system"
    )
    model.add_argument(
        "--errors",
        choices=["normal", "student-t", "mixture", "dirichlet", "frank", "clayton", "gumbel", "joe"],
        default="normal",
        help="the last four are copulas",
    )
    model.add_argument("--rotation", type=int, choices=[0, 90, 180, 270], help="of a copula")
    model.add_argument(
        "--sigma", metavar="FORMULA", help="for the log of sigma, shape or alpha, as in '~ age'"
    )
    model.add_argument("--rho", metavar="FORMULA", help="for atanh rho, or a copula's theta")
    model.add_argument(
        "--prior",
        choices=["spike-slab", "laplace", "horseshoe", "iqbal-2023", "chib-2009"],
        help="by default, weak",
    )
    sampling = fit.add_argument_group("sampling, the default")
    sampling.add_argument("--sampler", choices=["auto", "nuts", "gibbs", "augmented"])
    for name in ("draws", "warmup", "chains", "seed"):
        sampling.add_argument(f"--{name}", type=int, metavar="N")
    estimating = fit.add_argument_group("or estimating without priors")
    estimating.add_argument("--method", choices=["ml", "two-step", "px-mcem", "stepwise", "adaptive-lasso"])
    design = fit.add_argument_group("weights, standard errors and a survey's design")
    design.add_argument("--cov", choices=["hessian", "robust", "bootstrap"])
    design.add_argument("--replicates", type=int, help="of the bootstrap")
    design.add_argument("--cluster", metavar="COLUMN")
    design.add_argument("--weights", metavar="COLUMN")
    design.add_argument("--strata", metavar="COLUMN")
    design.add_argument("--subpop", metavar="COLUMN", help="1 or yes in the rows of a subpopulation")
    design.add_argument("--single-psu", choices=["certainty", "scaled", "centered"])
    design.add_argument("--replicate-weights", nargs="+", metavar="COLUMN")
    design.add_argument("--replicate-scale", metavar="FACTOR", help="or brr, bootstrap, jackknife or sdr")
    files = fit.add_argument_group("files")
    files.add_argument("--encoding", help="such as cp1250")
    files.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    files.add_argument("--sheet", metavar="NAME", help="of a workbook, or a data frame in an R workspace")
    files.add_argument("--header", type=int, metavar="ROW", help="the row of names, counted from 1")
    files.add_argument("--separator", metavar="MARK", help="between cells, such as ';' or tab")
    files.add_argument("--text", action="append", metavar="COLUMN", help="keep it as text; repeat for more")
    files.add_argument(
        "--missing", action="append", metavar="SPELLING", help="in place of NA and the like; repeat for more"
    )
    files.add_argument(
        "--missing-in",
        action="append",
        nargs=2,
        metavar=("COLUMN", "SPELLING"),
        help="a missing value of one column alone; repeat for more",
    )
    files.add_argument(
        "--labels",
        action=argparse.BooleanOptionalAction,
        help="read value labels as factors, or keep the codes",
    )
    files.add_argument(
        "--out", type=_path, metavar="DIR", help="write the tables, the plots and the saved fit here"
    )


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="heckzoo", description="Sample selection models.")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="fit Mroz's wage equation by every method, and save plots")
    demo.add_argument(
        "--out",
        type=_path,
        default=Path("heckzoo-demo"),
        metavar="DIR",
        help="where plots go (default: %(default)s)",
    )
    _add_fit(commands.add_parser("fit", help="fit a model to a data file"))
    return parser


def _say(level: str, message: Any) -> None:
    print(f"heckzoo: {level}: {' '.join(str(message).split())}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an accent must not lose a finished fit
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            if options.command == "demo":
                from heckzoo._cli.demo import demo

                demo(options.out)
            else:
                from heckzoo._cli.fit import run

                run(options)
    except (ValueError, OSError, ArithmeticError, ImportError, MemoryError) as error:
        _say("error", error)
        return 1
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return _INTERRUPTED
    return 0


def command() -> NoReturn:
    """After an interrupt it does not wait, as Python's exit would, for a thread that is still compiling."""
    if (status := main()) == _INTERRUPTED:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)
