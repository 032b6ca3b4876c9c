"""The ``heckzoo fit`` command."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import heckzoo as hz
from heckzoo._cli import main
from support.data import quietly, simulate, simulate_regimes


@pytest.fixture
def command(tmp_path):
    simulate(400, 0.5, 0).rename(columns={"y": "log wage", "x": "années d étude", "z": "=z"}).to_csv(
        tmp_path / "data.csv", sep=";", decimal=",", index=False
    )
    return [
        "fit",
        str(tmp_path / "data.csv"),
        "--selection",
        "s ~ années d étude + `=z`",
        "--outcome",
        "log wage ~ années d étude",
    ]


@pytest.mark.parametrize("options", [["--method", "ml"], ["--seed", "3"]])
def test_fit_command(command, tmp_path, capsys, options):
    assert main([*command, *options, "--out", str(tmp_path / "out")]) == 0
    fit = hz.load(tmp_path / "out" / "fit.nc")
    assert capsys.readouterr().out == f"{fit}\n"
    clean = hz.Heckman("s ~ x + z", "y ~ x", simulate(400, 0.5, 0))
    np.testing.assert_allclose(
        fit.summary(), (clean.estimate() if "ml" in options else clean.sample(seed=3)).summary()
    )
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        "fit.nc",
        "summary.txt",
        "summary.csv",
        "checks.csv",
        "effects.csv",
        "table.md",
        "table.tex",
        "coefficients.png",
        "rho.png",
    }
    effects = pd.read_csv(tmp_path / "out" / "effects.csv", index_col=[0, 1, 2]).estimate
    np.testing.assert_allclose(
        effects["outcome"]["conditional"], fit.marginal_effects("conditional").estimate
    )
    assert ",'=z," in (tmp_path / "out" / "summary.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--equation", "`log wag` ~ 1"], "did you mean 'log wage'"),
        (["--method", "ml", "--sampler", "nuts"], "--sampler does not apply"),
        (["--cov", "bootstrap"], "is for estimate()"),
        (["--model", "two-part", "--sampler", "augmented"], "no missing outcomes"),
        (["--model", "multivariate", "--errors", "dirichlet"], "--errors does not apply"),
        (["--model", "treatment", "--outcome", "x ~ 1"], "cannot have 1 --selection and 2 --outcome"),
        (["--model", "switching", "--errors", "mixture"], "does not go with Switching"),
    ],
)
def test_errors_are_one_line(command, capsys, options, message):
    assert main([*command, *options]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("kind", "outcomes"),
    [(hz.Treatment, "y ~ d * x"), (hz.Switching, "y ~ x"), (hz.Switching, ("y ~ 1", "y ~ x"))],
)
@pytest.mark.filterwarnings("ignore:the row 'd' also changes the condition")  # in effects.csv
def test_treatment_effects_are_printed_and_written(tmp_path, capsys, kind, outcomes):
    data = simulate_regimes(300, 0)
    data.to_csv(tmp_path / "data.csv", index=False)
    command = [
        "fit",
        str(tmp_path / "data.csv"),
        "--model",
        kind.__name__.lower(),
        "--selection",
        "d ~ x + z",
    ]
    command += [part for formula in np.ravel(outcomes) for part in ("--outcome", str(formula))]
    assert main([*command, "--method", "two-step", "--out", str(tmp_path)]) == 0
    assert "ATU" in capsys.readouterr().out
    expected = kind("d ~ x + z", outcomes, data).estimate("two-step").treatment_effects()
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "treatment-effects.csv", index_col=0), expected, atol=1e-8
    )
    assert (tmp_path / "marginal-treatment-effect.png").exists()


def test_help_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "heckzoo", "fit", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--selection" in result.stdout
    assert "numpy" not in result.stderr


def test_options_for_text_files(tmp_path, capsys):
    data = simulate(300, 0.5, 0).assign(group=["NA", "EU", "1.10"] * 100)
    body = data.to_csv(sep=":", index=False, na_rep="-99")
    (path := tmp_path / "data.txt").write_text("a:b:c:d:e\n" + body)
    options = ["--header", "2", "--separator", ":", "--text", "group", "--missing", "-99", "--missing", "?"]
    formulas = ["--selection", "~ x + z", "--outcome", "y ~ x + C(group)", "--method", "two-step"]
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        assert main(["fit", str(path), *formulas, *options]) == 0
    expected = hz.Heckman("~ x + z", "y ~ x + C(group)", data).estimate("two-step")
    assert capsys.readouterr() == (
        f"{expected}\n",
        "heckzoo: warning: missing lists '?', which no cell of data.txt holds\n",
    )


def test_no_labels_keeps_the_codes(tmp_path, capsys):
    data = simulate(300, 0.5, 0).astype(float).assign(kids=[0.0, 1.0, 2.0] * 100)
    labels = {"kids": {0: "none", 1: "one", 2: "two"}}
    pyreadstat.write_dta(data, str(path := tmp_path / "data.dta"), variable_value_labels=labels)
    command = ["fit", str(path), "--selection", "s ~ x + z", "--method", "two-step", "--outcome"]
    assert main([*command, "y ~ x + kids"]) == 0
    assert "two" in capsys.readouterr().out.split("kids", 1)[1]
    assert main([*command, "y ~ x + I(kids**2)", "--no-labels"]) == 0
    expected = hz.Heckman("s ~ x + z", "y ~ x + I(kids**2)", data).estimate("two-step")
    assert capsys.readouterr().out == f"{expected}\n"


def test_no_labels_is_refused_for_a_text_file(command, capsys):
    assert main([*command, "--no-labels"]) == 1
    assert "'labels' does not apply" in capsys.readouterr().err


def test_an_earlier_fits_files_do_not_stay_beside_the_new(command, tmp_path):
    out = tmp_path / "out"
    assert main([*command, "--method", "ml", "--out", str(out)]) == 0
    assert (out / "rho.png").exists()
    (out / "notes.txt").write_text("mine")
    assert main([*command, "--method", "ml", "--model", "two-part", "--out", str(out)]) == 0
    assert not (out / "rho.png").exists()
    assert (out / "notes.txt").read_text() == "mine"


def test_a_missing_code_of_one_column(tmp_path, capsys):
    data = simulate(300, 0.5, 0).assign(answer=np.resize([1, 2, 9], 300), educ=np.resize([8, 9, 12, 16], 300))
    data.to_csv(path := tmp_path / "data.csv", index=False)
    formulas = ["--selection", "s ~ x + z + answer + educ", "--outcome", "y ~ x", "--method", "ml"]
    with quietly():
        assert main(["fit", str(path), *formulas, "--missing-in", "answer", "9"]) == 0
    assert "200 rows" in capsys.readouterr().out
