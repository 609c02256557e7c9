"""The errors that a user can cause. The command line prints these without a traceback."""

import difflib
import importlib.util
from collections.abc import Iterable
from numbers import Integral


class InputError(ValueError):
    """An argument, option, action or file that cannot be used."""


class EpisodeError(RuntimeError):
    """A call that needs a running episode, made before reset or after the end."""


class ResultWarning(UserWarning):
    """The work goes on, but its result may not mean what the caller expects."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with its near matches."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(str(name).lower(), by_lower_case, n=3, cutoff=0.5)
    message = f"Unknown {kind} {name!r}."
    if near:
        message += f" Did you mean {' or '.join(repr(by_lower_case[match]) for match in near)}?"
    shown = choices if len(choices) <= 24 else [*choices[:3], "...", choices[-1]]
    return InputError(f"{message} Known: {', '.join(shown) or 'none'}.")


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """`value` as an int, or an error if it is not a whole number in range."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    allowed = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise InputError(f"{name} must be a whole number {allowed}, not {value!r}.")


def require_extra(extra: str, *modules: str) -> None:
    """Stop with the command that installs an extra, if one of its modules is missing."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f"This needs {module}, from lem-gym's {extra!r} extra. In a clone of lem-gym, run: "
                f"pip install '.[{extra}]'"
            )


def cause(error: Exception) -> str:
    """What went wrong in a user's code, for a message that says where."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
