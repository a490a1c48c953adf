"""Text in a script that the chosen font lacks falls back on an installed font that has it."""

from __future__ import annotations

import sys
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

_warned: set[str] = set()


@cache
def _characters(family: str) -> frozenset[str]:
    try:
        font = font_manager.get_font(font_manager.findfont(FontProperties(family=[family])))
    except (OSError, RuntimeError):  # a font that FreeType cannot open
        return frozenset()
    return frozenset(map(chr, font.get_charmap()))


def _installed() -> list[str]:
    """Matplotlib's own first, so that most figures are the same on every machine."""
    fonts = font_manager.fontManager.ttflist
    regular = {f.name for f in fonts if f.style == "normal" and f.weight in (400, "normal")}
    # "Last Resort" has every character, as a box.
    usable = [name for name in regular if not name.startswith("Last Resort")]
    return sorted(usable, key=lambda name: (name not in ("DejaVu Serif", "DejaVu Sans"), name))


def fall_back(figure: Figure, family: str) -> None:
    """Give each text the fonts that it needs, and warn once of a character that none has."""
    for text in figure.findobj(Text):
        missing = {c for c in text.get_text() if not c.isascii()} - _characters(family)
        families = [family]
        for other in _installed() if missing else ():
            if missing and missing & _characters(other):
                families.append(other)
                missing -= _characters(other)
        if len(families) > 1:
            text.set_fontfamily(families)
        if missing and not _warned:
            print(
                f"perp: no installed font has {' '.join(sorted(missing))}, so figures show boxes. "
                "Install a font for this script, or choose another `title`.",
                file=sys.stderr,
            )
        _warned.update(missing)
