"""The one channel from a running job to its caller: progress, messages and cancelling."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TypeVar

from .errors import Cancelled

Item = TypeVar("Item")
_POLL_SECONDS = 0.1


class Severity(IntEnum):
    """Which warnings a report leads with."""

    CRITICAL = 0  # the result may be wrong as a whole
    ORDINARY = 1
    MINOR = 2


@dataclass(frozen=True)
class Request:
    """How a job was asked for. Its report gives this, so that it can be repeated."""

    inputs: tuple[tuple[str, str], ...] = ()  # each layer's or file's label, and where it is
    command: str = ""
    caveats: tuple[str, ...] = ()  # what the command cannot express
    host: str = ""  # the program that ran the job, with its version
    title: str = ""  # of the report, in place of its own
    author: str = ""
    print_pdf: Callable[..., None] | None = None  # takes a report's blocks, a path and a `Progress`


def _ignore(_: object) -> None:
    return None


def _never() -> bool:
    return False


@dataclass(frozen=True)
class Progress:
    """`Progress()` is silent and never cancels. Messages are also kept, for the report."""

    on_fraction: Callable[[float], object] = _ignore
    on_info: Callable[[str], object] = _ignore
    on_warning: Callable[[str], object] = _ignore
    is_cancelled: Callable[[], bool] = _never
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    span: tuple[float, float] = (0.0, 1.0)
    reword: Callable[[str], str] = str  # puts a message in the caller's terms
    request: Request = field(default_factory=Request)
    severities: dict[str, Severity] = field(default_factory=dict)  # of the warnings
    codes: dict[str, str] = field(default_factory=dict)  # of the warnings

    @property
    def warning_codes(self) -> list[str]:
        """The stable name of each of `warnings`, by which a script can tell it whatever its wording."""
        return [self.codes[message] for message in self.warnings]

    def check(self) -> None:
        """Raise `Cancelled` if the user asked to stop. Call it several times a second."""
        if self.is_cancelled():
            raise Cancelled

    def wait_for(self, future: futures.Future[Item]) -> Item:
        """The result of another thread's work, checking for cancelling meanwhile."""
        while not futures.wait([future], _POLL_SECONDS).done:
            self.check()
        return future.result()

    def update(self, fraction: float) -> None:
        """Report how much of this part is done, and check for cancelling."""
        self.on_fraction(self._overall(fraction))
        self.check()

    def part(self, start: float, end: float) -> Progress:
        """Make the progress of a step that covers the fractions `start` to `end` of this one."""
        return replace(self, span=(self._overall(start), self._overall(end)))

    def each(self, items: Sequence[Item]) -> Iterator[tuple[Item, Progress]]:
        """Yield each item with an equal part of this progress."""
        for index, item in enumerate(items):
            self.update(index / len(items))
            yield item, self.part(index / len(items), (index + 1) / len(items))

    def quiet(self) -> Progress:
        """Make a copy that logs no messages, for a step that is repeated."""
        return replace(self, on_info=_ignore, on_warning=_ignore, notes=[], warnings=[])

    def info(self, message: str) -> None:
        message = self.reword(message)
        if message not in self.notes:
            self.notes.append(message)
            self.on_info(message)

    def warn(self, code: str, message: str, severity: Severity = Severity.ORDINARY) -> None:
        """`code` names the kind of warning. The manual lists every code, and a released one never changes."""
        message = self.reword(message)
        if message not in self.warnings:
            self.warnings.append(message)
            self.severities[message], self.codes[message] = severity, code
            self.on_warning(message)

    def warn_if(self, is_serious: bool, code: str, message: str) -> None:
        """A warning if it is serious, and otherwise a note."""
        if is_serious:
            self.warn(code, message)
        else:
            self.info(message)

    def repeat_warnings(self, quiet: Progress) -> None:
        """Log the warnings that a `quiet` copy has collected."""
        for message in quiet.warnings:
            self.warn(quiet.codes[message], message, quiet.severities[message])

    def most_severe_first(self) -> list[str]:
        return sorted(self.warnings, key=lambda message: self.severities.get(message, Severity.ORDINARY))

    def _overall(self, fraction: float) -> float:
        start, end = self.span
        return start + (end - start) * fraction
