"""Completed tables, for multiple imputation where outcomes are missing not at random."""

import numpy as np
import pandas as pd

from heckzoo._design.design import Design
from heckzoo._design.new_rows import Encoder
from heckzoo._design.tables import with_columns
from heckzoo._errors import DataWarning, NotOffered, warn
from heckzoo._limits import check_stored
from heckzoo._results.entry import Entry
from heckzoo._results.results import Results
from heckzoo._results.simulate import in_the_datas_codes


def _completed(design: Design, table: pd.DataFrame, drawn: np.ndarray) -> pd.Series:
    """A response that is an expression, such as a logarithm, gets a column of that name."""
    values = in_the_datas_codes(design, np.where(design.used, design.response, drawn))
    return pd.Series(values, table.index)


def impute(entry: Entry, results: Results, count: int, seed: int) -> list[pd.DataFrame]:
    if entry.potential_outcomes:
        raise NotOffered("each treatment has an outcome of its own in this model, so there is none to impute")
    if entry.title == "TwoPart":
        raise NotOffered(
            "the unselected rows of a two-part model have no outcome to impute, since their zeros are real; if it "
            "is missing there, use Heckman"
        )
    hidden = entry.outcomes
    if not hidden:
        raise NotOffered("no equation of this model is selected, so there is no outcome to impute")
    entry.need_likelihood()
    check_stored(count, entry.n_obs * len(entry.designs), "impute fewer tables at a time")
    table = entry.table
    encoders = [Encoder(design, table) for design in entry.all_designs]
    rows = [encoder.encode(table) for encoder in encoders]
    for encoder in encoders:
        encoder.warn_of_codes(table.loc[~encoder.design.used])
    filled = [
        own.like(np.where(own.complete[:, None], own.flat, np.nanmean(own.flat, axis=0))) for own in rows
    ]
    drawn = entry.draw_unseen(results.drawn(count, seed), filled, seed)
    for j in hidden:
        lacking = ~np.all([rows[k].complete for k in (j, *range(len(entry.designs), len(rows)))], axis=0)
        drawn[:, lacking, j] = np.nan
        if lacking.any():
            warn(
                f"{lacking.sum()} unselected rows lack a usable covariate of {entry.designs[j].label!r}, so it stays missing there",
                DataWarning,
            )
    return [
        with_columns(
            table.copy(),
            {entry.designs[j].label: _completed(entry.designs[j], table, own[:, j]) for j in hidden},
        )
        for own in drawn
    ]
