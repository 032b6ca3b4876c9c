"""``heckzoo fit``."""

import inspect
import re
from argparse import Namespace
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import heckzoo as hz
from heckzoo._errors import DataError, DataWarning, NotOffered, warn
from heckzoo._escaping import spreadsheet_text

# The files that ``--out`` may get beside fit.nc. Those of an earlier fit are removed, so that none is stale.
_WRITTEN = re.compile(
    r"summary\.txt|(summary|checks|effects|treatment-effects|group-intercepts)\.csv|table\.(md|tex)"
    r"|(coefficients|inclusion|path|rho|marginal-treatment-effect|errors|smooth-\d+)\.png"
)
_PAIRS = {"heckman": "Heckman", "two-part": "TwoPart", "treatment": "Treatment", "switching": "Switching"}


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) not in (None, [])}


def _refuse(given: dict[str, Any], context: str) -> None:
    if given:
        raise ValueError(f"--{next(iter(given)).replace('_', '-')} does not apply {context}")


def _priors(name: str | None) -> Any:
    papers = {"iqbal-2023": hz.priors.iqbal_2023, "chib-2009": hz.priors.chib_2009}
    coefficients = {
        "spike-slab": hz.priors.SpikeSlab,
        "laplace": hz.priors.Laplace,
        "horseshoe": hz.priors.Horseshoe,
    }
    if name is None:
        return None
    return papers[name]() if name in papers else hz.Priors(coefficients=coefficients[name]())


def _errors(options: Namespace) -> Any:
    others = {"student-t": hz.StudentT, "mixture": hz.NormalMixture, "dirichlet": hz.DirichletProcess}
    rotation = _given(options, "rotation")
    if options.errors not in ("normal", *others):
        return hz.Copula(options.errors, **rotation)
    _refuse(rotation, f"to {options.errors} errors")
    return others[options.errors]() if options.errors in others else None


def _model(options: Namespace, data: Any) -> Any:
    rules = options.selection
    outcomes = options.outcome
    priors = _priors(options.prior)
    of_systems = _given(options, "equation", "selection_kind", "outcome_kind")
    of_pairs = _given(options, "kind", "boundaries", "sigma", "rho", "link", "seen", "sequential", "nodes")
    if is_ordered := options.selection_kind == "ordered":
        of_pairs["selection_kind"] = of_systems.pop("selection_kind")
    if options.boundaries is not None:
        _refuse({} if options.kind == "interval" else {"boundaries": None}, "without --kind interval")
        of_pairs["boundaries"] = options.boundaries.split(",")
    if options.model:
        name = options.model
    elif is_ordered:
        name = "switching"
    elif options.link == "logit" or (
        options.kind == "gamma" and options.errors == "normal" and not options.rho
    ):
        name = "two-part"
    elif len(rules) > 1 and len(outcomes) > 1:
        name = "multivariate"
    else:
        name = "system" if of_systems or len(outcomes) > 1 else "heckman"
    _refuse({} if name == "system" else of_systems, f"to a {name} model")
    _refuse({} if name in _PAIRS else of_pairs, f"to a {name} model")
    counts = {
        "multivariate": len(rules) == len(outcomes),
        "system": len(rules) == 1,
        "switching": len(rules) == 1 and (is_ordered or len(outcomes) <= 2),
        "heckman": len(rules) <= 2 and len(outcomes) == 1,
    }
    if not counts.get(name, len(rules) == len(outcomes) == 1):
        raise ValueError(
            f"a {name} model cannot have {len(rules)} --selection and {len(outcomes)} --outcome formulas"
        )
    errors = _errors(options)
    if name in _PAIRS:
        model = getattr(hz, _PAIRS[name])
        _refuse(
            {own: None for own in of_pairs if own not in inspect.signature(model).parameters},
            f"to a {name} model",
        )
        formulas = (own if len(own) > 1 else own[0] for own in (rules, outcomes))
        return model(*formulas, data, priors=priors, errors=errors, **of_pairs)
    _refuse({"errors": errors} if errors else {}, f"to a {name} model")
    if name == "multivariate":
        return hz.Multivariate(list(zip(rules, outcomes, strict=True)), data, priors=priors)
    hidden = [hz.Equation(formula, kind=options.outcome_kind, selected_only=True) for formula in outcomes]
    return hz.System(
        [*hidden, *options.equation], hz.Equation(rules[0], kind=options.selection_kind), data, priors=priors
    )


def _effects(fit: Any) -> pd.DataFrame:
    """For each equation that selects no other: on its mean, and where it is selected on the chance and the mean of that."""
    designs = fit.entry.designs
    selectors_of = [j for design in designs for j in design.rules]
    tables = {}
    for design in (design for j, design in enumerate(designs) if j not in selectors_of):
        for kind in (
            ("potential",) if design.selected_by is None else ("probability", "potential", "conditional")
        ):
            try:
                tables[design.name, kind] = fit.marginal_effects(kind, equation=design.name)
            except DataError as error:  # which must not lose a finished fit
                warn(f"effects.csv lacks the {kind} effects on {design.name!r}: {error}", DataWarning)
    if not tables:
        return pd.DataFrame()
    table = pd.concat(tables, names=["equation", "kind"]).rename(index=spreadsheet_text)
    if "base" in table:
        table["base"] = table["base"].map(spreadsheet_text, na_action="ignore")
    return table


def _write(fit: Any, method: str, folder: Path, with_error_density: bool) -> None:
    import matplotlib

    matplotlib.use("Agg")
    earlier = list(folder.iterdir()) if (folder / "fit.nc").exists() else []
    fit.save(folder / "fit.nc")
    for path in earlier:
        if _WRITTEN.fullmatch(path.name):
            path.unlink()
    table = hz.table({method: fit})
    summary = fit.summary().rename(index=spreadsheet_text)
    texts = {
        "summary.txt": f"{fit}\n",
        "summary.csv": summary.to_csv(),
        "effects.csv": _effects(fit).to_csv(),
        "checks.csv": fit.checks().to_csv(),
        "table.md": table.to_markdown(),
        "table.tex": table.to_latex(),
    }
    if fit.entry.groups is not None:
        texts["group-intercepts.csv"] = (
            fit.group_intercepts().rename(index=lambda own: spreadsheet_text(str(own))).to_csv()
        )
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", newline="")
    plots: dict[str, Any] = {
        name: getattr(hz.plots, name) for name in ("coefficients", "inclusion", "path", "rho")
    }
    plots["marginal-treatment-effect"] = hz.plots.marginal_treatment_effect
    if with_error_density:
        plots["errors"] = hz.plots.error_density
    for k, term in enumerate(fit.entry.smooths):
        plots[f"smooth-{k + 1}"] = partial(hz.plots.smooth, term=f"{term.equation}:{term.name}")
    for name, plot in plots.items():
        with suppress(NotOffered, DataError):
            plot(fit).figure.savefig(folder / f"{name}.png", dpi=150)


def run(options: Namespace) -> None:
    sampling = _given(options, "sampler", "draws", "warmup", "chains")
    estimating = _given(
        options,
        "cov",
        "replicates",
        "cluster",
        "weights",
        "strata",
        "subpop",
        "single_psu",
        "replicate_weights",
        "replicate_scale",
    )
    with suppress(KeyError, ValueError):
        estimating["replicate_scale"] = float(estimating["replicate_scale"])
    if options.method:
        _refuse(sampling | _given(options, "prior"), "with --method")
    reading = _given(
        options, "encoding", "decimal", "sheet", "header", "separator", "text", "missing", "labels"
    )
    if options.missing_in:
        _refuse(_given(options, "missing"), "with --missing-in")
        reading["missing"] = {}
        for name, spelling in options.missing_in:
            reading["missing"].setdefault(name, []).append(spelling)
    model = _model(options, hz.read_table(options.file, **reading))
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
    seed = _given(options, "seed")
    fit = (
        model.estimate(options.method, **estimating, **seed)
        if options.method
        else model.sample(**sampling, **estimating, **seed)
    )
    print(fit)
    if options.out:
        _write(fit, options.method or "posterior", options.out, options.errors != "normal")
    if len(fit.entry.potential_outcomes) > 1:
        effects = fit.treatment_effects()
        print(effects.to_string(float_format="{:.5g}".format))
        if options.out:
            effects.to_csv(options.out / "treatment-effects.csv")
