"""Results in the form that strict JSON can hold."""

import math
from typing import Any


def for_json(value: Any) -> Any:
    """JSON has no NaN and no infinity: the one becomes null, the other a string."""
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else str(value)
