import numpy as np
import pytest
from scipy import optimize, stats

from vastpy.errors import FitError
from vastpy.laplace.delta import delta_method, wald_p_value
from vastpy.laplace.optimiser import GRADIENT_TOLERANCE, minimise


def assert_at_optimum(found, optimum, hessian):
    """Convergence promises a small gradient H (x − optimum), and that bounds the distance."""
    assert found.converged
    reach = GRADIENT_TOLERANCE * np.abs(np.linalg.inv(np.atleast_2d(hessian))).sum(axis=1)
    np.testing.assert_array_less(np.abs(found.x - optimum), reach)


@pytest.mark.parametrize("seed", range(5))
def test_a_badly_scaled_quadratic_takes_few_iterations(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(30, 12)) * 10 ** rng.uniform(-1, 3, 12)
    hessian, centre = root.T @ root, rng.normal(size=12)
    found = minimise(
        lambda x: ((x - centre) @ hessian @ (x - centre) / 2, hessian @ (x - centre)), np.zeros(12)
    )
    assert_at_optimum(found, centre, hessian)
    assert found.iterations <= 4
    # Central differences are exact for a quadratic, but for x's rounding beside steps of 1e-4 errors.
    rounding = np.finfo(float).eps * np.abs(centre) @ np.sqrt(np.diag(hessian)) / 1e-4
    variances = np.diag(np.linalg.inv(hessian))
    np.testing.assert_allclose(np.diag(found.covariance), variances, rtol=len(centre) * rounding)


def test_rosenbrock_valley():
    found = minimise(lambda x: (optimize.rosen(x), optimize.rosen_der(x)), np.array([-1.2, 1.0, 0.5]))
    assert_at_optimum(found, 1.0, optimize.rosen_hess(np.ones(3)))
    np.testing.assert_allclose(found.hessian, optimize.rosen_hess(np.ones(3)), atol=0.5)


def test_a_start_on_a_saddle_is_left():
    def objective(x):
        return (x[0] ** 2 - 1) ** 2 + x[1] ** 2, np.array([4 * x[0] * (x[0] ** 2 - 1), 2 * x[1]])

    found = minimise(objective, np.array([0.0, 1.0]))
    assert_at_optimum(found, [np.sign(found.x[0]) or 1.0, 0.0], np.diag([8.0, 2.0]))


def test_it_steps_back_from_values_that_are_not_finite():
    def objective(x):
        return (x[0] - np.log(x[0]), 1 - 1 / x) if x[0] > 0 else (np.nan, x)

    assert_at_optimum(minimise(objective, np.array([8.0])), 1.0, 1.0)
    with pytest.raises(FitError, match="starting values"):
        minimise(objective, np.array([-1.0]))


def test_a_flat_direction_is_not_convergence_and_spares_the_other_errors():
    def objective(x):
        return (x[0] + x[1] - 1) ** 2 + 2 * x[2] ** 2, np.array([*[2 * (x[0] + x[1] - 1)] * 2, 4 * x[2]])

    found = minimise(objective, np.ones(3))
    assert found.max_gradient < 1e-4
    assert not found.converged
    np.testing.assert_allclose(np.diag(found.covariance), [np.nan, np.nan, 0.25], rtol=1e-6)


def test_running_out_of_iterations_is_not_convergence():
    found = minimise(
        lambda x: (optimize.rosen(x), optimize.rosen_der(x)), np.array([-1.2, 1.0]), max_iterations=3
    )
    assert found.iterations == 3
    assert not found.converged


def test_delta_method_and_wald_test_against_closed_forms():
    covariance = np.array([[0.04, 0.01, np.nan], [0.01, 0.09, np.nan], [np.nan] * 3])
    estimate, se = delta_method(
        lambda x: np.array([x[0] * x[1], x[2]]), np.array([2.0, 3.0, 1.0]), covariance
    )
    np.testing.assert_allclose(estimate, [6.0, 1.0])
    np.testing.assert_allclose(se, [np.sqrt(9 * 0.04 + 4 * 0.09 + 12 * 0.01), np.nan])
    assert wald_p_value(-0.5, 0.2) == pytest.approx(2 * stats.norm.sf(2.5))
