"""Find and validate the formulas, such as `$\\gamma$`, in the labels of a figure that has `plot.math=true`."""

import re
from collections.abc import Callable, Collection

from mobicache.base.errors import InputError

_DOLLAR = r"\$"
# An escaped dollar sign, a formula between two dollar signs, or a dollar sign without a partner.
_TOKEN = re.compile(r"\\\$|\$(?:\\.|[^$\\])+\$|\$")
_LONGEST_FORMULA = 200
_PLACEHOLDER = "\ufffc"  # Unicode's object replacement character


def find_formulas(key: str, label: str) -> list[str]:
    r"""Return the formulas and the escaped dollar signs in a label. Raise InputError for one that cannot be typeset.

    >>> print(*find_formulas("plot.xlabel", r"Rate $\lambda_i$ in \$"))
    $\lambda_i$ \$
    """
    from matplotlib.mathtext import MathTextParser  # slow to import

    found = _TOKEN.findall(" ".join(label.split()))
    for formula in found:
        if formula == "$":
            raise InputError(
                f"{key}: a $ in '{label}' has no partner. With plot.math=true, write a dollar sign as \\$."
            )
        if len(formula) > _LONGEST_FORMULA:
            raise InputError(f"{key} has a formula of more than {_LONGEST_FORMULA} characters, which is the limit")
        try:
            if formula != _DOLLAR:
                MathTextParser("path").parse(formula)
        except (ValueError, RecursionError) as error:
            reason = re.sub(r"^\w+: |\s*\(at char.*", "", str(error).strip().rpartition("\n")[2])
            raise InputError(f"{key}: matplotlib cannot typeset the formula {formula}: {reason}") from None
    return found


def escape_around(
    text: str, formulas: Collection[str], escape: Callable[[str], str], write: Callable[[str], str] = str
) -> str:
    """Apply `escape` to a text but not to the given formulas in it, which are converted with `write`.

    >>> escape_around("a $x$ b $y$", ["$x$"], str.upper)
    'A $x$ B $Y$'
    """
    if not formulas:
        return escape(text)
    pattern = re.compile("|".join(map(re.escape, sorted(formulas, key=len, reverse=True))))
    text = " ".join(text.replace(_PLACEHOLDER, " ").split())
    found = iter(pattern.findall(text))
    # The text is escaped as a whole, so that a function which wraps lines sees all of it.
    escaped, placeholder = escape(pattern.sub(_PLACEHOLDER, text)), escape(_PLACEHOLDER)
    return re.sub(re.escape(placeholder), lambda _: write(next(found)), escaped)
