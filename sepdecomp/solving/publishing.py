"""Leaves the user's variables and constraints as a solve by CVXPY would."""

from sepdecomp.compiler.model_data import ModelData
from sepdecomp.modeling import duals
from sepdecomp.records.status import NO_OPTIMUM
from sepdecomp.solving.result import Result


def publish(data: ModelData, result: Result) -> None:
    """Set the dual values, and take the variables' values away if the run stopped before its first pass."""
    declarations = data.registry.declarations
    has_point = result.passes > 0 or result.status.succeeded or result.status in NO_OPTIMUM
    if not has_point:
        for variable in (each for declaration in declarations for each in declaration.variables.values()):
            variable.save_value(None)
    has_prices = has_point and result.status not in NO_OPTIMUM
    data.set_coupling_duals(result.multipliers if has_prices else None)
    if has_prices and not result.settings.keys() & {"integer_variables", "repaired"}:
        duals.BlockDuals(
            declarations,
            data.couplings.values(),
            data.terms,
            result.multipliers,
            sense=data.sense,
            scale=result.gap_scale,
        ).offer()
    else:
        duals.clear(each for declaration in declarations for each in declaration.constraints)
