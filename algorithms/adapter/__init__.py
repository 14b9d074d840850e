"""What the algorithms share: parameters, inputs, outputs, styles and dialogs."""

from ...core.base.progress import Progress
from .base import Algorithm
from .inputs import Inputs
from .outputs import Outputs
from .wording import tr

__all__ = ["Algorithm", "Inputs", "Outputs", "Progress", "tr"]
