"""`Plugin`, the record of one function that mobicache calls for the user, such as a strategy or a metric."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from inspect import Parameter, Signature
from typing import Any

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.plugins.signatures import read_signature
from mobicache.plugins.versions import callable_name, code_version, source_digests


@dataclass(frozen=True, eq=False)
class Plugin:
    """A function of any kind that can be plugged in, with its parameters, the check of its options and its version.

    `Registry.plugin` builds one from a name or a function. The function is called with `arguments` by position. Each
    further parameter is either an option, which the user sets, or a value that mobicache supplies by its name, such
    as `history` for a strategy or `rng` for a metric.

    Attributes:
        kind: What the function is, in the words of an error message, such as "contact model".
        function: The callable itself.
        arguments: The names of the values that every function of this kind gets by position.
        reference: The name by which the user chose the function, or None if the function itself was given.
        usage: How an error message describes a valid function, if a list of `arguments` does not say enough.

    >>> plugin = Plugin("metric", lambda problem, x, *, rng, threshold=0.5: 0, ("problem", "x"), "mine")
    >>> plugin.requested(["service", "rng"]), plugin.option_names(["rng"])
    ({'rng': True}, ['threshold'])
    """

    kind: str
    function: Callable[..., Any]
    arguments: tuple[str, ...]
    reference: str | None = None
    usage: str | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the fields without the cached signature, whose annotations may have no pickle."""
        return Plugin, (self.kind, self.function, self.arguments, self.reference, self.usage)

    @cached_property
    def name(self) -> str:
        """The name of the function in results and messages."""
        return self.reference or callable_name(self.function)

    @cached_property
    def signature(self) -> Signature:
        """The signature of the function."""
        return read_signature(self.function)

    @cached_property
    def keywords(self) -> dict[str, Parameter]:
        """The parameters that remain after `arguments` and can be passed by name."""
        parameters = self.signature.parameters.values()
        positional = [p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD][len(self.arguments) :]
        by_name = [p for p in positional if p.kind is p.POSITIONAL_OR_KEYWORD]
        return {p.name: p for p in [*by_name, *(p for p in parameters if p.kind is p.KEYWORD_ONLY)]}

    def accepts(self, option: str) -> bool:
        """Return whether the function has a parameter of this name, or takes `**options`."""
        return option in self.keywords or any(p.kind is p.VAR_KEYWORD for p in self.signature.parameters.values())

    def requested(self, available: Collection[str]) -> dict[str, bool]:
        """Return the `available` names that the function asks for, each with whether it cannot run without the value.

        A parameter asks for the value of its name if it has no default, or the default None.
        """
        asking = (p for p in self.keywords.values() if p.default is None or p.default is p.empty)
        return {p.name: p.default is p.empty for p in asking if p.name in available}

    def option_names(self, supplied: Collection[str] = ()) -> list[str]:
        """Return the names of the options that the user can set, given the names that mobicache supplies."""
        return [name for name in self.keywords if name not in supplied]

    def without_nulls(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Return `settings` without the nulls, which stand for defaults. A parameter with no default keeps its None."""
        required = [name for name, p in self.keywords.items() if p.default is p.empty]
        return {key: value for key, value in settings.items() if value is not None or key in required}

    def check(self, options: Mapping[str, Any] | None = None, prefix: str = "", supplied: Collection[str] = ()) -> None:
        """Raise InputError if the function cannot be called with its arguments and these options. It is not called.

        Args:
            options: The options that the user set.
            prefix: What precedes an option's name in its config key, such as "options.soft.".
            supplied: The names of the keywords that mobicache passes. The user cannot set these.
        """
        options, known = options or {}, self.option_names(supplied)
        for option, value in options.items():
            if option in supplied or not self.accepts(option):
                if not known:
                    raise InputError(f"the {self.kind} {self.name} takes no options, got {prefix}{option}={value!r}")
                what = "key" if prefix else f"{self.kind} option"
                raise unknown_name_error(what, prefix + option, [prefix + name for name in known])
        try:
            self.signature.bind(*self.arguments, **dict.fromkeys([*supplied, *options]))
        except TypeError:
            unset = [name for name in known if name not in options and self.keywords[name].default is Parameter.empty]
            usage = self.usage or f"take ({', '.join(self.arguments)})"
            advice = f"; or set {prefix}{unset[0]}" if unset else ""
            raise InputError(
                f"the {self.kind} {self.name!r} must {usage}, but it takes {self.signature}{advice}"
            ) from None

    def version(self) -> str | None:
        """Return the version of the function's code, and prepare the code to be sent to workers."""
        return code_version(self.function)

    def source_digests(self) -> dict[str, str]:
        """Return a digest of each source file behind the function, by which a later run notices an edit."""
        return source_digests(self.function)
