"""How a number's arrows step. QGIS steps by 1, which suits neither a probability nor a side that must be odd."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from qgis.PyQt.QtCore import QEvent, QObject, Qt

from ..parameters import ODD, RARE

_KEYS = {Qt.Key.Key_Up: 1, Qt.Key.Key_PageUp: 1, Qt.Key.Key_Down: -1, Qt.Key.Key_PageDown: -1}


def set_step(box: Any, step: float | str) -> None:
    """`step` is a number, `ODD` or `RARE`."""
    if step == ODD:
        box.setSingleStep(2)
        box.installEventFilter(_Stepper(box, _next_odd))
    elif step == RARE:
        box.setStepType(box.StepType.AdaptiveDecimalStepType)
        box.installEventFilter(_Stepper(box, _next_rare))
    else:
        box.setSingleStep(step)


def _next_odd(side: float, direction: int) -> int:
    return 1 if side < 0 < direction else int(side) + direction * (2 if side % 2 else 1)


def _next_rare(probability: float, direction: int) -> float:
    """The next of 0.001, 0.002, 0.005, 0.01 and so on, below 1."""
    rungs = [float(f"{digit}e{power}") for power in range(-10, 0) for digit in (1, 2, 5)][::direction]
    beyond = (r for r in rungs if (r - probability) * direction > 0 and not math.isclose(r, probability))
    return next(beyond, probability)


class _Stepper(QObject):
    """QGIS makes the box, so its steps can be changed only by taking its events."""

    def __init__(self, box: Any, following: Callable[[float, int], float]) -> None:
        super().__init__(box)
        self._following = following

    def eventFilter(self, box: Any, event: Any) -> bool:
        kind, direction = event.type(), 0
        if kind == QEvent.Type.KeyPress:
            direction = _KEYS.get(event.key(), 0)
        elif kind == QEvent.Type.Wheel and box.hasFocus():
            turn = event.angleDelta().y()
            direction = (turn > 0) - (turn < 0)
        elif kind in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonDblClick):
            # The text takes its own clicks, so these are on the arrows.
            is_left = event.button() == Qt.MouseButton.LeftButton
            direction = is_left * (1 if event.pos().y() < box.height() / 2 else -1)
        if not direction or not box.isEnabled():
            return False
        box.interpretText()
        box.setValue(self._following(box.value(), direction))
        return True
