"""Text, numbers and tables that can be written as LaTeX or as HTML."""

from __future__ import annotations

import html
import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

_SPECIAL = {character: rf"\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    # After \\ these would be read as its options, and the rest would form ligatures.
    **{character: f"{{{character}}}" for character in "[]*`"},
    "-": "-{}",
}
_SPECIAL |= {character: character for character in "ßæÆøØœŒłŁ–—‘’“”"}
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0308": '"',
    "\u030a": "r",
    "\u030c": "v",
    "\u0327": "c",
}
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_SYMBOLS = {letter: rf"\{name}" for letter, name in _GREEK.items()}
_SYMBOLS |= {letter.upper(): rf"\{_GREEK[letter].title()}" for letter in "γδθλξπσφψω"}
_SYMBOLS |= {"∼": r"\sim", "±": r"\pm", "×": r"\times", "−": "-", "≤": r"\le", "≥": r"\ge"}
_SYMBOLS |= {digit: f"{{}}_{index}" for index, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_ROW_HEIGHT = 1.3  # times LaTeX's own, which lets exponents touch the rules


@dataclass(frozen=True)
class Markup:
    tex: str
    html: str

    def __add__(self, other: Markup | str) -> Markup:
        other = text(other)
        return Markup(self.tex + other.tex, self.html + other.html)


Row = list[Markup | str]


def _character(character: str) -> str:
    if character in _SPECIAL or character.isascii():
        return _SPECIAL.get(character, character)
    if character in _SYMBOLS:
        return f"${_SYMBOLS[character]}$"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{letter}}}"
    return rf"(U+{ord(character):04X})\hspace{{0pt}}"  # pdflatex has no glyph for it


def text(words: Markup | str) -> Markup:
    """Plain text, which stays plain in both."""
    if isinstance(words, Markup):
        return words
    tex = "".join(map(_character, unicodedata.normalize("NFC", words)))
    if "--" not in words:
        tex = tex.replace("-{}", "-")
    return Markup(tex, html.escape(words))


def prose(words: str) -> Markup:
    """Our own text, in which θ*, n* and c_Δ are symbols."""
    plain = text(words)
    tex = plain.tex.replace(r"$\theta${*}", r"$\theta_*$").replace("n{*}", "$n_*$")
    tex = tex.replace(r"c\_$\Delta$", r"$c_\Delta$")
    return Markup(tex, plain.html.replace("c_Δ", "c<sub>Δ</sub>"))


def maths(tex: str, shown: str) -> Markup:
    return Markup(f"${tex}$", shown)


DAGGER = maths(r"^\dagger", "†")
MISSING = text("N/A")


def power_of_ten(value: float, digits: int = 3) -> Markup:
    """6.65×10⁻², without the dollars."""
    if value == 0:
        return Markup("0", "0")
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return Markup(
        rf"{mantissa}\times10^{{{int(exponent)}}}", f"{mantissa}×10<sup>{int(exponent)}</sup>"
    )


def scientific(value: float, digits: int = 3) -> Markup:
    if not math.isfinite(value):
        return MISSING
    number = power_of_ten(value, digits)
    return maths(number.tex, number.html) if value else number


def interval(low: float, high: float, digits: int = 3) -> Markup:
    a, b = power_of_ten(low, digits), power_of_ten(high, digits)
    return maths(f"[{a.tex},{b.tex}]", f"[{a.html}, {b.html}]")


def bare_number(value: float, digits: int = 4) -> Markup:
    """A plain decimal where that is short, without the dollars."""
    if not math.isfinite(value):
        return Markup(r"\infty", "∞")
    if value and not 1e-3 <= abs(value) < 10**digits - 0.5:
        return power_of_ten(value, digits)
    shown = f"{value:#.{digits}g}".rstrip(".")
    return Markup(shown, shown)


def number(value: float, digits: int = 4) -> Markup:
    if math.isnan(value):
        return MISSING
    bare = bare_number(value, digits)
    return maths(bare.tex, bare.html)


def delta(value: float) -> Markup:
    """Δ as it was typed, without the dollars."""
    shown = f"{value:.9f}".rstrip("0").rstrip(".")
    if value < 1e6 and float(shown) == value:
        return Markup(shown, shown)
    digits = next(n for n in range(1, 18) if float(f"{value:.{n - 1}e}") == value)
    return power_of_ten(value, min(digits, 6))


@dataclass(frozen=True)
class Table:
    title: Markup | str
    columns: str  # as for `tabular`
    header: Sequence[Markup | str]
    rows: Sequence[Sequence[Markup | str] | None]  # None draws a rule
    notes: Sequence[Markup | str] = field(default_factory=list)

    def tex(self, bare: bool = False) -> str:
        """A `bare` table leaves its title and notes to the document that holds it."""

        def line(cells: Sequence[Markup | str]) -> str:
            return " & ".join(text(cell).tex for cell in cells) + r"\\"

        def across(content: str, side: str = "c") -> str:
            return rf"\multicolumn{{{len(self.header)}}}{{{side}}}{{{content}}}\\"

        lines = [line(self.header) + r"\hline", *(line(r) if r else r"\hline" for r in self.rows)]
        if not bare:
            notes = [across(rf"\footnotesize {text(note).tex}", "l") for note in self.notes]
            lines = [across(text(self.title).tex), *lines, *notes]
        start = rf"{{\renewcommand{{\arraystretch}}{{{_ROW_HEIGHT}}}%"
        return "\n".join(
            [start, rf"\begin{{tabular}}[c]{{{self.columns}}}", *lines, r"\end{tabular}}", ""]
        )

    def html(self) -> str:
        def line(cells: Sequence[Markup | str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{text(cell).html}</{tag}>" for cell in cells) + "</tr>"

        rows = [line(self.header, "th"), *(line(row, "td") for row in self.rows if row)]
        notes = [f"<p>{text(note).html}</p>" for note in self.notes]
        return "\n".join(
            [f"<table><caption>{text(self.title).html}</caption>", *rows, "</table>", *notes]
        )


def page(title: Markup | str, tables: Sequence[Table]) -> str:
    style = (
        "body{font-family:sans-serif;margin:2em}table{border-collapse:collapse;margin-top:1.5em}"
        "caption{font-weight:bold;padding:.5em}th{border-bottom:1px solid}"
        "td,th{padding:.25em .8em;text-align:left}"
        "tr:nth-child(even){background:#f3f3f3}p{font-size:85%}"
    )
    head = '<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8"><title>perp</title>'
    head += f"<style>{style}</style>"
    return "\n".join(
        [head, f"<h2>{text(title).html}</h2>", *(table.html() for table in tables), "</html>", ""]
    )
