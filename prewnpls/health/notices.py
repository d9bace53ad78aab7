"""The health check as `sweep` and `evaluate` run it: problems become notices, and that is all."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from prewnpls.base.errors import InputError
from prewnpls.base.forks import begun
from prewnpls.base.monitor import Monitor, SilentMonitor
from prewnpls.health.checkup import check_health
from prewnpls.health.study import Purpose
from prewnpls.kernels.threads import thread_count
from prewnpls.sessions.discovery import load_sessions
from prewnpls.sessions.layout import Layout
from prewnpls.sessions.session import Session

_TOLD_BY_THE_REPLAY = ("dead", "gaps", "idle", "unreadable")
_NOTES_OF_COVERAGE = ("sampling", "failure")


def notice_problems(
    monitor: Monitor,
    calibration: Sequence[Session],
    held_out: Sequence[Session],
    layout: Layout | None = None,
    effectors: Collection[str] | None = None,
    clips: bool = False,
    recentres: bool = False,
    only_held_out: bool = False,
) -> None:
    """Give a notice for each problem in the sessions. This never raises.

    With `only_held_out`, the calibration is only what the other sessions are held against.
    """
    try:
        if only_held_out:
            calibration = _apart_from(calibration, held_out)
        names = [session.name for session in calibration]
        yardsticks = names if only_held_out else []
        purpose = Purpose(names, yardsticks, layout, effectors, clips, recentres)
        findings = check_health([*calibration, *held_out], purpose).findings
    except Exception as error:  # whatever the cause, it must not stop a sweep
        monitor.notice(f"The health check failed ({type(error).__name__}: {error}).")
        return
    for finding in findings:
        if finding.is_problem and finding.kind not in _TOLD_BY_THE_REPLAY:
            monitor.notice(str(finding))
        elif finding.kind in _NOTES_OF_COVERAGE:
            monitor.notice(finding.text)


@contextmanager
def checking_meanwhile(
    check: Callable[[Monitor], None], monitor: Monitor
) -> Iterator[Callable[[], None]]:
    """Run a `check` on another core. Gives a function that waits for it, and gives its notices.

    Enter this before locking a folder: the other process would hold the lock too.
    """

    def collected() -> list[str]:
        silent = SilentMonitor()
        check(silent)
        return silent.notices

    with begun(collected, thread_count()) as notices:

        def give_notices() -> None:
            for text in notices():
                monitor.notice(text)

        yield give_notices


def notice_problems_of_files(paths: Sequence[Path], monitor: Monitor) -> None:
    """The same for session files that are not yet part of a sweep. This never raises either."""
    try:
        sessions = load_sessions(paths, "name", SilentMonitor())
    except InputError as error:
        monitor.notice(f"problem: {error}")
        return
    notice_problems(monitor, (), sessions)


def _apart_from(calibration: Sequence[Session], held_out: Sequence[Session]) -> list[Session]:
    """The calibration under names that no held-out session has."""
    taken = {session.name for session in held_out}
    apart = list(calibration)
    for number, session in enumerate(calibration):
        if session.name in taken:
            apart[number] = replace(session, name=f"{session.name} (calibration)")
    return apart
