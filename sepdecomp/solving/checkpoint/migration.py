"""The class and field names that release 0.1.0 stored, and today's for them.

No old name may be used again for something else, since files of any release are read through these tables.
"""

from typing import Any

SAME_TUNING = {"0.1.0"}
"""The earlier releases whose self-tuned states mean what today's do. Empty it when a heuristic changes."""
RETUNED_METHODS = {"auto"}
"""The methods for which that does not hold."""

CLASSES = {
    "Books": "AggregateState",
    "Box": "ScreeningRegion",
    "Caution": "StepBackoff",
    "Climb": "TrustRegion",
    "Curvature": "LipschitzEstimate",
    "Memory": "TerminationState",
    "Screen": "Shrinking",
}

_STATE = {"spread": "dual_residual"}
_TUNED_STATE = _STATE | {"curvature": "lipschitz", "caution": "backoff"}
FIELDS = {
    "AdmmState": _STATE
    | {
        "target": "prox_center",
        "next_tuning": "next_review",
        "tuned_prices": "reviewed_prices",
        "tuned_target": "reviewed_center",
    },
    "Books": {"kind": "penalty_type", "line": "delay_line", "is_open": "in_pass"},
    "Box": {"middle": "center", "restless": "active"},
    "Climb": {
        "stretch": "radius_scaling",
        "expected": "predicted_gradient",
        "moves": "s_history",
        "falls": "y_history",
        "stride": "step_length",
    },
    "Curvature": {"natural": "initial", "wary": "conservative", "paid": "block_multipliers"},
    "EstimatesState": _TUNED_STATE,
    "GradientSteps": {"sides": "signs", "travelled": "residual_norms"},
    "IncrementalState": _TUNED_STATE | {"books": "aggregate", "earlier_levels": "previous_theta"},
    "MultipliersState": _STATE | {"levels": "theta", "ceiling": "max_scale"},
    "NewtonState": _STATE
    | {
        "centre": "prox_center",
        "first_centre": "first_center",
        "softness": "dual_lipschitz",
        "span": "usage_scale",
        "boost": "row_weight_factor",
        "climb": "trust_region",
        "screen": "shrinking",
        "credit": "solve_budget",
        "centres": "outer_iterations",
    },
    "Screen": {"still": "idle_count", "boxes": "regions", "caution": "width_factor", "is_trusted": "enabled"},
    "TunedState": _TUNED_STATE,
}
"""By the class's stored name."""


def migrated(name: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return a stored record's class name and fields under today's names."""
    renamed = FIELDS.get(name, {})
    return CLASSES.get(name, name), {renamed.get(field, field): value for field, value in fields.items()}
