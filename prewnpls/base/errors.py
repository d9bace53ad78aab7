"""The exceptions that users are meant to see, and help in wording them."""

import importlib
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Bad input: a file, a setting or an array that cannot be used as it is.

    The message is one line. It names the file or the option, the cause, and a remedy. This is a
    kind of `ValueError`, so code that catches those catches it too.

    Examples
    --------
    >>> from prewnpls import InputError, write_session
    >>> try:
    ...     write_session("day1.h5", [[0.0], [1.0]], 10, targets=[0.0, 1.0])
    ... except InputError as error:
    ...     print(error)
    targets: name each effector, as in {'right_hand': values}
    """


class MachineError(RuntimeError):
    """A failure that is not the input's fault, such as a lost cluster. Its message is one line."""


def optional_module(name: str, extra: str) -> Any:
    """Import a package that one of our extras installs, or say how to install it."""
    try:
        return importlib.import_module(name)
    except Exception as error:  # a package that does not fit its dependencies can raise anything
        if isinstance(error, ModuleNotFoundError) and error.name == name:
            cause = f"this needs the package '{name}'"
            command = f"pip install '.[{extra}]'"
        else:
            cause = f"the package '{name}' is installed but cannot be imported ({error!r})"
            command = f"pip install --upgrade {name} '.[{extra}]'"
        raise InputError(f"{cause}; in your clone of prewnpls, run: {command}") from None


def listing(names: Iterable[object], most: int = 12) -> str:
    """Comma-separated names, cut short when there are many."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    if len(texts) > most:
        return f"{shown}, and {len(texts) - most} more"
    return shown or "none"


def suggestion(name: str, known: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest known one, or else the choices."""
    choices = list(known)
    nearest = get_close_matches(name, choices, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from: {listing(choices, 30)}"


def printable(text: str, stand_in: str = "?") -> str:
    """With a stand-in for each character that would steer a terminal, or break a line."""
    letters = list(text)
    for place, letter in enumerate(text):
        if not letter.isprintable():
            letters[place] = stand_in
    return "".join(letters)
