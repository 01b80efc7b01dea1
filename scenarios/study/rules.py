"""The harvest rules that users have written, by name."""

from collections.abc import Callable
from typing import Any

from ..errors import InputError

registered: dict[str, Callable[..., Any]] = {}


def register_rule(function: Callable[..., Any], name: str | None = None) -> None:
    """Let a procedure use `rule = { kind = "custom", name = NAME }`. NAME defaults to its own.

    `function(seen, **parameters)` returns a catch, and is written with `jax.numpy`; see
    docs/evaluation.md. Registering a name again replaces the rule.
    """
    name = name or getattr(function, "__name__", None)
    if not callable(function) or not isinstance(name, str):
        raise InputError('register_rule: give a function, as in register_rule(my_rule, "mine").')
    registered[name] = function
