"""Read the matplotlib settings that `plot.style` names: a built-in style, one of matplotlib's, or a style file."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mobicache.base.errors import InputError, TooLargeError, unknown_name_error

log = logging.getLogger(__name__)

Sheet = dict[str, Any]

_LARGEST_BYTES = 1_000_000
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'#\w+'|[^#])*""")


def _font_size_settings(points: float) -> Sheet:
    """Return the matplotlib settings that give all text one size in points.

    Only font.size is absolute, so a later style that sets font.size changes all sizes.
    """
    sizes = ("axes.labelsize", "axes.titlesize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize")
    return dict.fromkeys(("figure.titlesize", *sizes), "medium") | {"font.size": points}


# STIX is a Times that comes with matplotlib, so a figure is the same on every machine.
_IEEE: Sheet = _font_size_settings(8) | {
    "figure.figsize": (3.5, 2.5),
    "font.family": ["STIXGeneral", "DejaVu Serif"],
    "mathtext.fontset": "stix",
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    "hatch.linewidth": 0.5,
    "savefig.dpi": 300,
    "savefig.bbox": None,  # cropping would change the width
    **dict.fromkeys(("axes.linewidth", "xtick.major.width", "ytick.major.width"), 0.6),
    **dict.fromkeys(("xtick.major.size", "ytick.major.size", "xtick.major.pad", "ytick.major.pad"), 2.5),
}
STYLES: dict[str, Sheet] = {
    "default": {},
    "ieee": _IEEE,
    "ieee_wide": _IEEE | {"figure.figsize": (7.16, 2.5), "savefig.dpi": 200},
    "slides": _font_size_settings(18)
    | {"figure.figsize": (12, 6.75), "lines.linewidth": 2.8, "lines.markersize": 10, "savefig.dpi": 160},
}


def read_styles(styles: Iterable[str]) -> Sheet:
    """Return the merged matplotlib settings of several styles, in which later styles override earlier ones.

    Each style is the name of a mobicache style, the name of a matplotlib style, or the path of a style file.
    """
    return {key: value for style in styles for key, value in _read_style(style).items()}


def sets_own_size(sheet: Sheet) -> bool:
    """Return whether a style sheet fixes the figure's height. The height in a mobicache style is only a minimum."""
    return all(sheet.get("figure.figsize") is not ours.get("figure.figsize") for ours in STYLES.values())


def absolute_style(style: str) -> str:
    """Return the absolute path of a style file, so that it is found from any folder. A style's name is unchanged."""
    return style if style in STYLES or not _is_file(style) else str(Path(style).expanduser().absolute())


def _is_file(style: str) -> bool:
    try:
        return Path(style).expanduser().is_file()
    except (OSError, RuntimeError):  # a name too long, or an unknown home
        return False


def _read_style(style: str) -> Sheet:
    if style in STYLES:
        return STYLES[style]
    if _is_file(style):
        return _read_file(Path(style).expanduser())
    from matplotlib.style import available, library

    if style in library:
        return {str(key): value for key, value in library[style].items()}
    if Path(style).suffix or "/" in style:
        raise InputError(f"plot.style={style}: no such file")
    error = unknown_name_error("plot.style", style, STYLES)
    raise InputError(f"{error}, the path of a style file, or one of matplotlib's, such as {available[1]}")


def _read_file(path: Path) -> Sheet:
    """Parse a matplotlib style file, and raise InputError for a bad line.

    matplotlib's own reader skips a bad value, and misreads the encodings in which Windows saves files.
    """
    from matplotlib import RcParams

    sheet: Any = RcParams()
    for number, line in enumerate(_text_of(path).splitlines(), 1):
        key, colon, value = (part.strip() for part in _BEFORE_COMMENT.findall(line)[0].partition(":"))
        if key and not colon:
            raise InputError(f"{path}, line {number}: expected 'key: value', got {line.strip()[:60]!r}")
        try:
            if key and key != "backend":
                sheet[key.lower()] = value[1:-1] if re.fullmatch('"[^"]*"', value) else value
        except KeyError:
            log.warning("%s, line %d: this matplotlib has no setting %r.", path, number, key)
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not sheet:
        raise InputError(f"plot.style={path} has no matplotlib settings, such as 'font.size: 8'")
    return dict(sheet)


def _text_of(path: Path) -> str:
    try:
        if path.stat().st_size > _LARGEST_BYTES:
            raise TooLargeError(f"{path} is larger than {_LARGEST_BYTES:,} bytes, too large for a style")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
