"""A report's figures for programs and spreadsheets."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...base.about import version
from ...base.progress import Progress

REPORT_VERSION = 1


def write_json(path: str, kind: str, figures: Mapping[str, Any], progress: Progress) -> None:
    """Write `figures`, which may hold NumPy values, with the job's messages. Undefined numbers become null."""
    header = {"format": "noisewise-report", "kind": kind, "version": REPORT_VERSION, "written_by": version()}
    messages = {"warnings": progress.warnings, "warning_codes": progress.warning_codes, "notes": progress.notes}
    document = _plain({**header, **figures, **messages})
    text = json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False)
    Path(path).write_text(text + "\n", encoding="utf-8", errors="replace")


def write_csv(path: str, rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV with a byte-order mark, so that spreadsheets read it as UTF-8."""
    with open(path, "w", encoding="utf-8-sig", errors="replace", newline="") as file:
        csv.writer(file).writerows([_escape_formula(cell) for cell in row] for row in rows)


def _escape_formula(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    is_formula = isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) and not cell[1:].isdecimal()
    return "'" + cell if is_formula else cell


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
