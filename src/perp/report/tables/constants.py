"""Each model's constants, as tables and as macros for prose."""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd

from perp.files import slug
from perp.report.tables.estimates import delta_label
from perp.report.tables.markup import Markup, Row, Table, bare_number, maths, number, prose, text

_OF_TAIL = {
    "tail_index": text("Tail index"),
    "tail_constant": text("Tail constant"),
    "cramer_root": maths(r"\theta_*", "θ*"),
}
_OF_MODEL = {"mu": maths(r"\mu", "μ"), "b1": maths("b_1", "b₁"), "B1": maths("B_1", "B₁")}
_OF_DELTA = {
    "rho": maths(r"\rho_\Delta", "ρ<sub>Δ</sub>"),
    "b2": maths("b_2", "b₂"),
    "B2": maths("B_2", "B₂"),
    "c_delta": maths(r"c_\Delta", "c<sub>Δ</sub>"),
    "lyapunov_quadratic": text("Quadratic bound"),
    "lyapunov_exact": maths(r"\exp\psi(\theta_*-\rho_\Delta)", "exp ψ(θ* − ρ)"),
}
# These vary with Δ only where it changes the rewards' unit, so a macro may leave Δ out.
_MOSTLY_OF_MODEL = ("b2", "B2")
_LOOKUP = r"""% Use \perpvalue{MODEL}{NAME} or \perpvalue{MODEL}{NAME@DELTA}.
\providecommand{\perpvalue}[2]{%
  \ifcsname perp@\detokenize{#1}@\detokenize{#2}\endcsname
    \ensuremath{\csname perp@\detokenize{#1}@\detokenize{#2}\endcsname}%
  \else\errmessage{perp has no value \detokenize{#2} for \detokenize{#1}}\fi}"""


def _digits(column: str) -> int:
    return 6 if column in _OF_TAIL else 4


def tails_table(constants: pd.DataFrame, titles: Mapping[str, str]) -> Table:
    columns = [name for name in _OF_TAIL if name in constants]  # perp 0.1.0 wrote no cramer_root
    rows: list[Row] = [
        [titles[row["model"]], *(number(row[name], _digits(name)) for name in columns)]
        for _, row in constants.drop_duplicates("model").iterrows()
    ]
    notes = [prose("φ(Δ) tends to the constant times Δ to the power of the index.")]
    if "cramer_root" in columns:
        notes.append(
            prose("θ* is the Cramér root. The index of a GARCH return or loss is twice it.")
        )
    header: Row = ["Model", *(_OF_TAIL[name] for name in columns)]
    return Table("Power tails", "l|" + "c" * len(columns), header, rows, notes)


def lyapunov_table(constants: pd.DataFrame, title: str, own_c_delta: float | None) -> Table:
    """Of one model, whose state-dependent cells may have had a c_Δ of their own."""
    rows = [
        [delta_label(row["delta"]), *(number(row[name]) for name in _OF_DELTA)]
        for _, row in constants.iterrows()
    ]
    fixed = text("For every ") + maths(r"\Delta", "Δ")
    for name, symbol in _OF_MODEL.items():
        fixed += text(", ") + symbol + " = " + number(constants[name].iloc[0])
    notes = [
        fixed + ".",
        text(
            "The last two columns are the left side of inequality (iii), which asks for at most 1."
        ),
    ]
    if own_c_delta:
        notes.append(prose(f"The cells used c_Δ = {own_c_delta:g} in place of these values."))
    header: Row = ["", *_OF_DELTA.values()]
    return Table(f"{title}: the constants of Proposition 1", "l|cccc|cc", header, rows, notes)


def macros(constants: pd.DataFrame) -> str:
    values: dict[str, Markup] = {}
    for _, row in constants.iterrows():
        names = {column: column for column in (*_OF_TAIL, *_OF_MODEL, *_MOSTLY_OF_MODEL)}
        names |= {f"{column}@{row['delta']:g}": column for column in _OF_DELTA}
        for name, column in names.items():
            if not math.isnan(row.get(column, math.nan)):
                shown = bare_number(row[column], _digits(column))
                values.setdefault(f"{slug(row['model'])}@{name}", shown)
    lines = [
        rf"\expandafter\def\csname perp@\detokenize{{{key}}}\endcsname{{{value.tex}}}"
        for key, value in values.items()
    ]
    return "\n".join([_LOOKUP, *lines, ""])
