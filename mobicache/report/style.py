"""Apply matplotlib settings while a figure is drawn or saved, escape its text, and embed TrueType fonts."""

import io
import textwrap
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib import rc_context, rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mobicache.base.errors import InputError
from mobicache.base.files import atomic_write
from mobicache.report.formatting import escape_latex, one_line
from mobicache.report.formulas import escape_around
from mobicache.report.style_sheets import Sheet

_NO_TYPE_3: Sheet = {"pdf.fonttype": 42, "ps.fonttype": 42}  # publishers refuse Type 3 fonts
_UNLESS_SET: Sheet = {
    "lines.linewidth": 1.4,
    "lines.markersize": 5,
    "axes.titlesize": "medium",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "grid.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.handlelength": 3.0,  # long enough to show a dash pattern
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "savefig.dpi": 160,
}
_LONGEST_TEXT = 200
_FORMULAS: ContextVar[Collection[str]] = ContextVar("formulas", default=())


@contextmanager
def typesetting(formulas: Collection[str]) -> Iterator[None]:
    """Make `escape_mathtext` leave the given formulas unescaped for the duration of a `with` block."""
    token = _FORMULAS.set(formulas)
    try:
        yield
    finally:
        _FORMULAS.reset(token)


@contextmanager
def style_context(sheet: Sheet) -> Iterator[None]:
    """Apply matplotlib settings for the duration of a `with` block.

    The style sheet overrides the caller's own rcParams, and those override mobicache's defaults.
    """
    current: Any = rcParams
    defaults: Any = rcParamsDefault
    settings: Any = {k: value for k, value in _UNLESS_SET.items() if current[k] == defaults[k]} | sheet | _NO_TYPE_3
    with rc_context(settings):
        yield


def keep_style(figure: Figure, sheet: Sheet) -> None:
    """Make the figure's `savefig` apply the style sheet and embed TrueType fonts.

    matplotlib chooses the font type only when a figure is saved, and mobicache changes no global setting.
    """
    figure.savefig = partial(_save_styled, figure, sheet)  # type: ignore[method-assign]


def _save_styled(figure: Figure, sheet: Sheet, fname: Any, **options: Any) -> None:
    # A PdfPages writes its fonts when it closes, so its pages must be drawn under the caller's settings.
    fonts = {} if hasattr(fname, "get_pagecount") else _NO_TYPE_3
    settings: Any = sheet | fonts
    with rc_context(settings):
        type(figure).savefig(figure, fname, **options)


def escape_mathtext(text: object, width: int = 60) -> str:
    r"""Escape text so that matplotlib does not read it as mathematics, and wrap it at `width` characters.

    >>> print(escape_mathtext("$x^$"))
    \$x^\$
    """
    return escape_around(str(text), _FORMULAS.get(), partial(_escape_and_wrap, width=width))


def _escape_and_wrap(text: str, width: int) -> str:
    whole = one_line(text)
    lines = textwrap.wrap(whole if len(whole) <= _LONGEST_TEXT else whole[:_LONGEST_TEXT] + "…", width)
    return "\n".join(escape_latex(line) if rcParams["text.usetex"] else line.replace("$", r"\$") for line in lines)


def tidy_axes(axes: Axes) -> None:
    """Add a light grid to the axes, and hide their top and right borders."""
    axes.grid(alpha=0.25, linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)


def render_figure(figure: Figure, suffix: str) -> bytes:
    """Return the content of an image file of the figure. A PDF has no creation date, so its bytes are reproducible."""
    buffer = io.BytesIO()
    undated = {"metadata": {"CreationDate": None}} if suffix == "pdf" else {}
    with style_context({}):
        figure.savefig(buffer, format=suffix, **undated)  # type: ignore[arg-type]
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path) -> bytes:
    """Write the figure in the format of the path's suffix, and return what was written."""
    content = render_figure(figure, path.suffix[1:].lower() or "png")
    with atomic_write(path) as file:
        file.write(content)
    return content


@contextmanager
def translate_latex_errors() -> Iterator[None]:
    """Turn an error that LaTeX raises while it typesets a figure's text into an InputError."""
    try:
        yield
    except RuntimeError as error:
        if not rcParams["text.usetex"]:
            raise
        raise InputError(f"the style sets text.usetex, and LaTeX failed: {str(error).splitlines()[0]}") from error
