"""A cap on emissions is a convex use, whose price is what one more unit of it would save."""

import pytest

import sepdecomp as sd
from sepdecomp.problems import emissions_cap
from tests.checking import solved_right, stopped
from tests.methods.cases import monolithic_problem


def test_the_price_of_the_cap_is_the_slope_of_the_least_cost():
    result = solved_right(emissions_cap(10), "iaali")
    looser, tighter = emissions_cap(10, cap=1.001), emissions_cap(10, cap=0.999)
    room = looser.couplings["emissions"].rhs - tighter.couplings["emissions"].rhs
    saving = monolithic_problem(tighter).objective - monolithic_problem(looser).objective
    assert saving > 0
    assert result.prices["emissions"] == pytest.approx(-saving / room, rel=1e-4)


def test_a_loose_cap_costs_nothing():
    assert solved_right(emissions_cap(10, cap=5), "iaali").prices["emissions"] == pytest.approx(0, abs=1e-6)


def test_a_cap_that_demand_cannot_meet_is_infeasible():
    assert "emissions" in stopped(emissions_cap(10, cap=0.3), "infeasible", "iaali").message


@pytest.mark.parametrize("options", [{"units": 0}, {"cap": 0}, {"seed": -1}])
def test_bad_arguments_are_named(options):
    with pytest.raises(sd.ModelError, match=next(iter(options))):
        emissions_cap(**options)
