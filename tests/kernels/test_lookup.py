import pytest

import sparse_kipm as sk
from sparse_kipm.kernels import Exponential, LinearGrowth, Logarithmic, SelfRegular
from sparse_kipm.kernels.lookup import resolve
from tests.kernels.examples import FiniteBarrier, Reciprocal

NAMED = {
    "exponential": Exponential(1),
    "exponential:2.5": Exponential(2.5),
    "logarithmic": Logarithmic(),
    "linear-growth": LinearGrowth(),
    "self-regular": SelfRegular(2, 1),
    "self-regular:3": SelfRegular(3, 1),
    "self-regular:3,2": SelfRegular(3, 2),
}


@pytest.mark.parametrize("text", NAMED)
def test_names(text):
    assert resolve(text) == NAMED[text]


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        ("exp", "one of exponential, logarithmic"),
        ("exponential:", "a number must follow"),
        ("exponential:p=2", "a number must follow"),
        ("exponential:0.5", "at least 1"),
        ("exponential:nan", "at least 1"),
        ("exponential:1,2", "takes only p"),
        ("logarithmic:2", "takes no parameter"),
        (Exponential, "pass an instance"),
        (None, "psi.t. is missing"),
    ],
)
def test_a_bad_kernel_is_refused_with_its_cause(kernel, cause):
    with pytest.raises(sk.InputError, match=cause):
        sk.solve([[1.0]], [-1.0], kernel=kernel)


def test_a_wrong_derivative_is_refused():
    class Wrong(Reciprocal):
        def dpsi(self, t):
            return t - t**-2

    with pytest.raises(sk.InputError, match="dpsi must be the derivative of psi"):
        sk.solve([[1.0]], [-1.0], kernel=Wrong())


@pytest.mark.parametrize("kernel", [*NAMED, Reciprocal(), FiniteBarrier()])
def test_every_kernel_steers_the_predictor_corrector(kernel):
    problem = sk.models.cross_price(5)
    result = sk.solve(problem, method="predictor-corrector", kernel=kernel)
    assert result.success
    others = [
        sk.solve(problem, method="predictor-corrector", kernel=k) for k in ("logarithmic", "exponential")
    ]
    # The residual belongs to the point that the steps have reached, so it differs only if a step does.
    assert max(abs(other.history[2].residual / result.history[2].residual - 1) for other in others) > 1e-4
