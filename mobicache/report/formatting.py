"""Round means to the digits that their confidence intervals support, and escape text for LaTeX and Markdown."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

MeanAndHalfWidth = tuple[float, float]  # a mean and its half-width, which may be NaN

_DIGITS_WITHOUT_INTERVAL = 4
_MOST_DECIMALS = 6
ROUNDING_NOISE = 1e-12  # a smaller difference is a tie

_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    # Braces keep these from being read as an argument of the line break before them.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "–": "--",
    "—": "---",
    "’": "'",
    "‘": "`",
    "“": "``",
    "”": "''",
    "…": r"\ldots{}",
    "−": "$-$",
    "°": r"$^\circ$",
    "²": "$^2$",
    "³": "$^3$",
    **{"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}"},
    **{"±": r"$\pm$", "×": r"$\times$", "÷": r"$\div$", "≤": r"$\leq$", "≥": r"$\geq$", "≈": r"$\approx$"},
    **{"∞": r"$\infty$", "→": r"$\to$", "·": r"$\cdot$", "µ": r"$\mu$", "λ": r"$\lambda$", "Λ": r"$\Lambda$"},
    **{letter: rf"$\{unicodedata.name(letter).split()[-1].lower()}$" for letter in "αβγδεζηθικμνξπρστυφχψω"},
    **{letter: rf"$\{unicodedata.name(letter).split()[-1].title()}$" for letter in "ΓΔΘΞΠΣΦΨΩ"},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def shared_decimals(estimates: Iterable[MeanAndHalfWidth]) -> int | None:
    """Return the largest number of decimals that gives every half-width one or two significant digits, or None."""
    places = [_first_decimal(margin) for mean, margin in estimates if _has_interval(mean, margin)]
    return min(places) + 1 if places and max(places) - min(places) <= 1 else None


def round_estimate(estimate: MeanAndHalfWidth, choices: Sequence[int | None] = ()) -> tuple[str, str, int]:
    """Round a mean and the half-width of its interval. Return both as text, and the power of ten that they share.

    The number of decimals is the first usable one in `choices`. Without one, the half-width gets two digits.

    >>> round_estimate((0.36849, 0.00213)), round_estimate((12345.6, 321.0)), round_estimate((3.21e-6, 4.4e-8))
    (('0.3685', '0.0021', 0), ('12350', '320', 0), ('3.210', '0.044', -6))
    """
    mean, margin = estimate
    if not math.isfinite(mean):
        return str(mean).replace("inf", "∞"), "", 0
    own = _first_decimal(margin) + 1 if _has_interval(mean, margin) else None
    by_mean = _first_decimal(abs(mean) or 1) + _DIGITS_WITHOUT_INTERVAL - 1
    usable = choices if own is not None or mean == 0 else [c for c in choices if c is not None and c >= by_mean - 2]
    decimals = next(choice for choice in (*usable, own, by_mean) if choice is not None)
    power = -_first_decimal(max(abs(mean), margin if own is not None else 0) or 1)
    power = power if (decimals > _MOST_DECIMALS and power < -3) or power > 8 else 0

    def text(value: float) -> str:
        return f"{round(value / 10**power, decimals + power) + 0.0:.{max(decimals + power, 0)}f}"

    return text(mean), text(margin) if math.isfinite(margin) else "", power


def _has_interval(mean: float, margin: float) -> bool:
    return math.isfinite(mean) and math.isfinite(margin) and margin > ROUNDING_NOISE * abs(mean)


def _first_decimal(value: float) -> int:
    """Return the decimal place of a number's first significant digit: 1 for 0.3, and -1 for 30."""
    return -int(f"{value:.1e}".partition("e")[2])


def one_line(text: str) -> str:
    """Return the text on one line, with each run of white space or control characters replaced by one space."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def escape_latex(text: str) -> str:
    r"""Escape plain text so that LaTeX prints it as it is, without any package.

    For a letter that pdfLaTeX does not have, the result prints the letter's Unicode number.

    >>> print(escape_latex("50% of a_b, γ ≤ 1, Génois"))
    50\% of a\_b, $\gamma$ $\leq$ 1, G\'{e}nois
    """
    return "".join(map(_latex_character, re.sub("-(?=-)", "-\0", one_line(text)))).replace("\0", "{}")


def escape_markdown(text: str) -> str:
    r"""Escape plain text so that Markdown shows it as it is.

    >>> print(escape_markdown("a|b *c* <d>"))
    a\|b \*c\* &lt;d&gt;
    """
    escaped = re.sub(r"([\\`*_\[\]|$~])", r"\\\1", one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return rf"\ifdefined\Umathchar {character}\else{{[U+{ord(character):04X}]}}\fi{{}}"
