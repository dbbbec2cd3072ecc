import pytest
from crs_example import ClosestCall

from crs_service.testing import CHECKS, check_strategy


@pytest.mark.parametrize("check", CHECKS)
def test_conformance(check):
    check_strategy(ClosestCall, check)
