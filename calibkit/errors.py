"""What calibkit raises, and the wording that errors share."""

import difflib
import signal
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """The user's input cannot be used. The message names the cause and the remedy."""


class CalibrationError(RuntimeError):
    """The calibration started, but could not give a result."""


class CalibrationWarning(UserWarning):
    """Something that the user should know, though the work goes on."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the calibration. ``result`` holds the finished runs, or is None without any."""

    def __init__(self, signal_number: int, result: Any = None) -> None:
        super().__init__()
        self.signal_number = signal_number
        self.result = result

    def for_caller(self) -> BaseException:
        """Ctrl-C may be caught like any other, but SIGTERM is meant to end the program."""
        return self if self.signal_number == signal.SIGINT else SystemExit(128 + self.signal_number)


class RunFailed(Exception):
    """One model run gave no usable result. The calibration goes on."""


class RunTimedOut(RunFailed):
    """One model run passed its time limit."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    names = list(known)
    by_lower = {known_name.lower(): known_name for known_name in names}
    nearest = difflib.get_close_matches(str(name).lower()[:100], by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return InputError(f"Unknown {kind} {name!r}.{hint} Known: {listed or 'none'}.")


def warn(message: str) -> None:
    warnings.warn(message, CalibrationWarning, stacklevel=3)
