"""Settings of the whole process. The program may make them; a library must not."""

import _thread
import ctypes
import gc
import io
import platform
import signal
import sys
import threading

# Importing the libraries and drawing make many objects that stay. At Python's default of some
# hundreds, looking through them for cycles takes a tenth of a short command.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

# glibc's names for the parameters of mallopt, and our values in bytes.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_MOST_KEPT_FREE = 128 * 2**20
_LARGEST_REUSED = 32 * 2**20


def set_up() -> None:
    """Call this once, before the command runs."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = _interrupt_again
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the locale cannot spell
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    _reuse_freed_memory()


def _interrupt_again(ignored: "sys.UnraisableHookArgs") -> None:
    """Python drops an interruption that lands in a finaliser, and h5py runs many of those."""
    if not issubclass(ignored.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(ignored)
        return
    # A moment later, or it would be dropped here too.
    # As SIGTERM, since a background job ignores SIGINT.
    later = threading.Timer(0.05, _thread.interrupt_main, [signal.SIGTERM])
    later.daemon = True
    later.start()


def _reuse_freed_memory() -> None:
    """glibc would give each temporary array back to the system, and fetch the next page by page."""
    if sys.platform != "linux" or platform.libc_ver()[0] != "glibc":
        return
    glibc = ctypes.CDLL(None)
    glibc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
    glibc.mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT_FREE)
