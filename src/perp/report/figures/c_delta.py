"""The state-dependent sampler's variance and cost, against its threshold c_Δ."""

from __future__ import annotations

from matplotlib.figure import Figure

from perp.report.data import Results
from perp.report.figures.series import by_method
from perp.report.figures.style import heading, reshape

TITLE = "The threshold of the state-dependent sampler"
CAPTION = (
    "The coefficient of variation, the steps in a replicate, and the steps to a 1% error, against "
    "the threshold c_Δ. In the shaded range the Lyapunov inequality of Proposition 1 holds, which "
    "proves the variance finite. As c_Δ falls to 0 the sampler becomes the naive one."
)
METHOD = "state_dependent"


def draw(figure: Figure, results: Results) -> None:
    rows = results.study("c_delta").sort_values("c_delta")
    paper, least, delta = rows.iloc[0][["paper_c_delta", "least_c_delta", "delta"]]
    measures = {
        "coefficient\nof variation": rows["cv"],
        "steps per\nreplicate": rows["steps"],
        "steps to\n1% error": 1e4 * rows["cv"] ** 2 * rows["steps"],
    }
    left, right = min(rows["c_delta"].min(), least) / 2, max(rows["c_delta"].max(), paper) * 2
    reshape(figure, 1.3)
    panels = figure.subplots(len(measures), sharex=True, subplot_kw={"xscale": "log"})
    for axes, (name, values) in zip(panels, measures.items(), strict=True):
        by_method(axes, rows.assign(method=METHOD), rows["c_delta"], values, name)
        axes.axvspan(least, right, color="#E4E4E4", linewidth=0, label="inequality holds")
        axes.axvline(paper, color="black", linewidth=0.8, label=f"the paper's {paper:.4g}")
    panels[-1].set(xlim=(left, right), xlabel=r"$c_\Delta$")
    heading(figure, f"{results.title}; Δ = {delta:g}")
