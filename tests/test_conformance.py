"""The checks of sktime and scikit-learn. None is expected to fail."""

import pytest
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import check_estimator as check_sklearn
from sktime.utils.estimator_checks import check_estimator as check_sktime

from stforecast import FaultDetector, NormalizedRegressor, RevIN
from tests.support import FORECASTERS, NORMALIZERS, each

# The suites warn of their own odd data, and test for some warnings themselves.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


@each("kind", FORECASTERS)
def test_sktime(kind):
    results = check_sktime(kind, verbose=False)
    failed = {name: result for name, result in results.items() if result != "PASSED"}
    assert len(results) > 300
    assert not failed


@pytest.mark.parametrize(
    "estimator",
    [kind() for kind in (*NORMALIZERS, FaultDetector)]
    + [NormalizedRegressor(RevIN(affine=False), Ridge(1e-3))],
    ids=lambda estimator: type(estimator).__name__,
)
def test_sklearn(estimator):
    results = check_sklearn(estimator, on_fail=None, on_skip=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert len(results) > 30
    assert not failed
