"""The command line. Only this package prints. It imports nothing heavy until a command runs."""

import errno
import gc
import os
import sys
from collections.abc import Callable
from typing import Annotated, NoReturn

import typer

from prewnpls.base.errors import InputError, MachineError, printable
from prewnpls.base.version import __version__
from prewnpls.cli import (
    evaluate,
    export,
    features,
    import_,
    inspect,
    live,
    process,
    report,
    simulate,
    stream,
    sweep,
)
from prewnpls.cli.helping import GroupedCommand

# Exit statuses.
_FAILED = 1
_BAD_INPUT = 2
_INTERRUPTED = 130

# In the order of --help, which is the order in which a user meets them.
_COMMANDS: dict[str, Callable[..., None]] = {
    "inspect": inspect.inspect,
    "import": import_.import_,
    "sweep": sweep.sweep,
    "evaluate": evaluate.evaluate,
    "report": report.report,
    "export": export.export,
    "live": live.live,
    "stream": stream.stream,
    "features": features.features,
    "simulate": simulate.simulate,
}

# Click's class in some versions of Typer, and Typer's own in others.
_UsageError = typer.BadParameter.__mro__[1]

app = typer.Typer(
    epilog="Example: prewnpls sweep --demo",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for _name, _function in _COMMANDS.items():
    app.command(_name, cls=GroupedCommand)(_function)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"prewnpls {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110})
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """How well would this decoder have done online, and how few electrodes does it need?

    Replays recording sessions through REW-NPLS and its electrode-sparse form, PREW-NPLS.
    """


def run(arguments: list[str]) -> int:
    """Run a command and return its exit status. Whatever a user can mend is told in one line."""
    try:
        status = app(arguments or ["--help"], prog_name="prewnpls", standalone_mode=False)
    except InputError as error:
        return _fail(str(error), _BAD_INPUT)
    except MachineError as error:
        return _fail(str(error), _FAILED)
    except (KeyboardInterrupt, typer.Abort) as error:
        cause = error.__context__
        if isinstance(cause, EOFError):  # Typer takes that for a closed keyboard
            return _fail(f"a file ended too early ({cause}); copy it again", _FAILED)
        status = _INTERRUPTED
    except MemoryError:
        return _fail("out of memory; reduce the size of the job, or use a larger machine", _FAILED)
    except OSError as error:
        return _fail(_system_fault(error), _FAILED)
    except Exception as error:
        if not isinstance(error, _UsageError):
            raise
        message = error.format_message()  # type: ignore[attr-defined]
        return _fail(_usage_fault(message, arguments), _BAD_INPUT)

    if status != _INTERRUPTED:
        return status or 0
    message = "interrupted"
    if arguments[:1] == ["sweep"]:
        message += "; a sweep carries on from its last checkpoint when run again"
    return _fail(message, _INTERRUPTED)


def _system_fault(error: OSError) -> str:
    where = f"{error.filename}: " if error.filename else ""
    cause = os.strerror(error.errno) if error.errno else error
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "free some space" if is_full else "mend that"
    return f"{where}{cause}; {remedy} and run the same command again"


def _usage_fault(message: str, arguments: list[str]) -> str:
    remedy = "see --help"
    if "extra argument" in message and "--data" in arguments:  # the shell expanded a wildcard
        remedy = "repeat --data for each path, or put a wildcard in quotes"
    return f"{message.rstrip('.')}; {remedy}"


def _fail(message: str, status: int) -> int:
    line = printable(message, stand_in=" ")
    typer.echo(f"error: {line}", err=True)
    return status


def main() -> NoReturn:
    """The entry point of the `prewnpls` program."""
    process.set_up()
    status = run(sys.argv[1:])
    # On its way out, Python would search the libraries' many objects for cycles, several times.
    gc.freeze()
    sys.exit(status)
