"""On seeded small models, no status, point or bound differs from what HiGHS finds on the whole model."""

import pytest

from tests.checking import slow
from tests.integer.random_integer import assert_nothing_false, random_integer_model


@pytest.mark.parametrize("seed", [*range(12), *slow(*range(12, 500))])
@pytest.mark.parametrize("method", ["auto", "dantzig-wolfe"])
def test_nothing_is_false(seed, method):
    result = assert_nothing_false(random_integer_model(seed), method)
    if method == "auto":
        assert result.status != "feasible"
    else:
        assert result.settings["bound_source"] != "branch and bound"


@pytest.mark.parametrize("seed", [*range(5), *slow(*range(5, 100))])
def test_nothing_is_false_of_the_whole_model(seed):
    assert assert_nothing_false(random_integer_model(seed), "monolithic").status != "feasible"
