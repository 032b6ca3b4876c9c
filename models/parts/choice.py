"""What a row's response to the selection rule says of its selection error."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Choice:
    """The selection error lies above ``-index`` where ``sign`` is 1, and below it where that is -1.

    In a prediction ``sign`` may be 0. The error is then at the quantile at which a normal one equals ``-index``.
    """

    index: Any
    sign: Any
    is_seen: Any = True  # whether that response reveals an outcome: in every row, or by row where it is 1

    @property
    def is_marginal(self) -> bool:
        """Whether it is of the rows that are just indifferent."""
        return not np.any(self.sign)
