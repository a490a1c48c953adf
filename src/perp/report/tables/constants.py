"""Each model's constants, as tables and as macros for prose."""

from __future__ import annotations

import math

import pandas as pd

from perp.files import slug
from perp.report.tables.estimates import delta_label
from perp.report.tables.markup import Markup, Table, bare_number, maths, number, text

_OF_MODEL = {
    "tail_index": maths(r"\theta_*", "θ*"),
    "tail_constant": maths("c_*", "c*"),
    "mu": maths(r"\mu", "μ"),
    "b1": maths("b_1", "b₁"),
    "b2": maths("b_2", "b₂"),
    "B1": maths("B_1", "B₁"),
    "B2": maths("B_2", "B₂"),
}
_OF_DELTA = {
    "rho": maths(r"\rho_\Delta", "ρ<sub>Δ</sub>"),
    "c_delta": maths(r"c_\Delta", "c<sub>Δ</sub>"),
    "lyapunov_quadratic": text("Quadratic bound"),
    "lyapunov_exact": maths(r"\exp\psi(\theta_*-\rho_\Delta)", "exp ψ(θ* − ρ)"),
}
_LOOKUP = r"""% Use \perpvalue{MODEL}{NAME} or \perpvalue{MODEL}{NAME@DELTA}.
\providecommand{\perpvalue}[2]{%
  \ifcsname perp@\detokenize{#1}@\detokenize{#2}\endcsname
    \ensuremath{\csname perp@\detokenize{#1}@\detokenize{#2}\endcsname}%
  \else\errmessage{perp has no value \detokenize{#2} for \detokenize{#1}}\fi}"""


def _digits(column: str) -> int:
    return 6 if column.startswith("tail_") else 4


def constants_tables(constants: pd.DataFrame) -> list[Table]:
    firsts = constants.drop_duplicates("model")
    rows = [
        [row["model"], *(number(row[c], _digits(c)) for c in _OF_MODEL)]
        for _, row in firsts.iterrows()
    ]
    tables = [
        Table(
            "Tail indices, tail constants and the constants of Proposition 1",
            "l|cc|ccccc",
            ["Model", *_OF_MODEL.values()],
            rows[first : first + 30],
        )
        for first in range(0, len(rows), 30)
    ]
    for name, part in constants[constants["rho"].notna()].groupby("model", sort=False):
        rows = [
            [delta_label(row["delta"]), *(number(row[c]) for c in _OF_DELTA)]
            for _, row in part.iterrows()
        ]
        note = (
            "The last two columns are the left side of inequality (iii), which asks for at most 1."
        )
        tables.append(
            Table(
                f"The Lyapunov inequality for {name}",
                "l|cc|cc",
                ["", *_OF_DELTA.values()],
                rows,
                [note],
            )
        )
    return tables


def macros(constants: pd.DataFrame) -> str:
    values: dict[str, Markup] = {}
    for _, row in constants.iterrows():
        for column in (*_OF_MODEL, *_OF_DELTA):
            name = column if column in _OF_MODEL else f"{column}@{row['delta']:g}"
            if not math.isnan(row[column]):
                values.setdefault(
                    f"{slug(row['model'])}@{name}", bare_number(row[column], _digits(column))
                )
    lines = [
        rf"\expandafter\def\csname perp@\detokenize{{{key}}}\endcsname{{{value.tex}}}"
        for key, value in values.items()
    ]
    return "\n".join([_LOOKUP, *lines, ""])
