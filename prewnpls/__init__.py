"""Replay BCI sessions through REW-NPLS and its electrode-sparse form, exactly as online.

The names below are the public interface. Every submodule is private, and may change in any release.
"""

import importlib
from typing import TYPE_CHECKING, Any

from prewnpls.base.version import __version__ as __version__

if TYPE_CHECKING:
    from prewnpls.api import evaluate, run_experiment
    from prewnpls.base.errors import InputError
    from prewnpls.estimator import PREWNPLS, REWNPLS, dotp_score
    from prewnpls.online import OnlineDecoder, Ticks
    from prewnpls.runs.outcome import Results
    from prewnpls.sessions.writer import write_session

__all__ = [
    "PREWNPLS",
    "REWNPLS",
    "InputError",
    "OnlineDecoder",
    "Results",
    "Ticks",
    "dotp_score",
    "evaluate",
    "run_experiment",
    "write_session",
]
_HOMES = ("base.errors", "sessions.writer", "online", "estimator", "api")


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts at once.
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := importlib.import_module(f"prewnpls.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module 'prewnpls' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
