"""One look for every figure: Okabe and Ito's colours, with markers and dashes that work in grey."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perp.files import write_whole
from perp.methods import METHODS
from perp.report.figures.fonts import fall_back

Style = Mapping[str, Any]  # width, font and font_size
SCREEN: Style = {"width": 5.5, "font": "DejaVu Sans", "font_size": 9}
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#666666"
DELTA = r"$\Delta$"
_LETTER_WIDTH = 0.58  # of an average letter, over the font's size
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


def look(method: str, line: bool = True) -> dict[str, Any]:
    _, colour, marker, dashes = METHODS[method]
    return {"color": colour, "marker": marker, "linestyle": dashes if line else "none"}


def literal(name: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return name.replace("$", r"\$")


@contextmanager
def drawing(paths: Sequence[str | Path], style: Style, aspect: float = 0.85) -> Iterator[Figure]:
    """A figure one column wide and `aspect` times as high, saved to each path on leaving."""
    size, family = style["font_size"], style["font"]
    settings: Any = {
        "font.family": family,
        "font.size": size,
        "axes.titlesize": size,
        "figure.titlesize": size,
        "legend.fontsize": 0.85 * size,
        "xtick.labelsize": 0.9 * size,
        "ytick.labelsize": 0.9 * size,
        "mathtext.fontset": "dejavusans" if "sans" in family.lower() else "dejavuserif",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.linewidth": 0.6,
        "axes.formatter.useoffset": False,
        "lines.linewidth": 1.0,
        "lines.markersize": 3.5,
        "legend.frameon": False,
        "legend.columnspacing": 1.2,
        "legend.handlelength": 2.4,
        "pdf.fonttype": 42,
        "svg.hashsalt": "perp",
        "savefig.dpi": 200,
    }
    with mpl.style.context("default"), mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `fall_back` says so, once
        width = style["width"]
        figure = Figure((width, width * aspect), layout="constrained")
        yield figure
        for axes in figure.axes:
            _label_short_log_axis(axes)
        fall_back(figure, family)
        # Lay out once, so that a file does not depend on which formats were saved before it.
        figure.draw_without_rendering()
        figure.set_layout_engine(None)  # "none" would leave one, and each file be drawn twice
        for path in map(Path, paths):
            kind, content = path.suffix[1:].lower(), io.BytesIO()
            figure.savefig(content, format=kind, metadata=_UNDATED[kind])
            write_whole(path, content.getvalue())


def reshape(figure: Figure, aspect: float, columns: float = 1) -> None:
    """Make a new figure this many columns wide, and `aspect` times as high."""
    width = figure.get_figwidth() * columns
    figure.set_size_inches(width, width * aspect)


def heading(figure: Figure, title: str) -> None:
    """A user's text above the figure, in lines that fit its width."""
    letters = figure.get_figwidth() * 72 / (_LETTER_WIDTH * mpl.rcParams["font.size"])
    lines = textwrap.wrap(title.replace(" = ", "\xa0=\xa0"), max(int(letters), 10))
    figure.suptitle("\n".join(lines), parse_math=False)


def _label_short_log_axis(axes: Axes) -> None:
    """Over a decade or two, Matplotlib's own labels run into one another."""
    low, high = axes.get_xlim()
    if axes.get_xscale() == "log" and high < 150 * low:
        locator = ticker.LogLocator(subs=(1, 3)) if high > 10 * low else ticker.MaxNLocator(4)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def legend(figure: Figure, *axes: Axes, columns: int = 2) -> None:
    """One legend below the figure, where it hides nothing."""
    entries = {
        label: handle
        for each in axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    entries = dict(sorted(entries.items(), key=lambda entry: ":" in entry[0]))  # notes go last
    if entries:
        figure.legend(
            list(entries.values()), list(entries), loc="outside lower center", ncols=columns
        )


def nothing(axes: Axes, reason: str) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, reason, ha="center", va="center", transform=axes.transAxes)
