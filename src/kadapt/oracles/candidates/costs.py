"""One policy's cost as a function of ξ, from the user's function or CVXPY expression."""

from typing import Any

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import NonlinearProblem
from kadapt.model.tolerances import FINITE
from kadapt.oracles.candidates.setting import Setting


class Cost:
    """The user's function at one x and y, with its answers checked."""

    #: The work of one call, in the meter's steps.
    steps = 0.25

    def __init__(self, setting: Setting, problem: NonlinearProblem, x: Any, y: Any) -> None:
        self._setting = setting
        self._problem = problem
        self._x = x
        self._y = y

    def name(self) -> str:
        """Name this function at the start of a message."""
        stage = "" if self._x is None else f" with first stage {self._x!r}"
        return f"The objective of policy {self._y!r}{stage}"

    def loss(self, point: Floats) -> float:
        """Return the loss at a point; infinite where the policy is infeasible."""
        setting = self._setting
        setting.run.clock.check()
        setting.meter.count(self.steps)
        given = self._value(point)
        try:
            value = float(np.asarray(given, dtype=float).item())
        except (TypeError, ValueError):
            value = np.nan
        loss = value / setting.unit
        finite = setting.finite
        if not (np.isfinite(loss) or (finite and loss == np.inf)):
            mark = f", or {np.inf * setting.unit} where the policy is infeasible"
            raise InputError(
                f"{self.name()} is {given!r} at ξ = {point.tolist()}; return a finite number"
                f"{mark if finite else ' on the whole set'}."
            )
        return loss

    def slope(self, point: Floats) -> Floats:
        """Return a supergradient of the loss; not finite where there is none."""
        given = self._slope(point)
        try:
            return np.asarray(given, dtype=float).reshape(len(point)) / self._setting.unit
        except (TypeError, ValueError):
            raise InputError(
                f"{self.name()} has the supergradient {given!r}; return one number for each of "
                f"the {len(point)} parameters."
            ) from None

    def _answer(self, point: Floats) -> tuple[Any, Any]:
        assert self._problem.cost is not None
        answer = self._problem.cost(self._x, self._y, point.copy())
        if isinstance(answer, tuple | list) and len(answer) == 2:
            return answer[0], answer[1]
        if not self._setting.finite:
            raise InputError(
                f"{self.name()} is {answer!r}, but a set that is not a list of scenarios needs the "
                "pair (value, supergradient). Return both, or give expression= in CVXPY."
            )
        return answer, None

    def _value(self, point: Floats) -> Any:
        return self._answer(point)[0]

    def _slope(self, point: Floats) -> Any:
        return self._answer(point)[1]


class Expression(Cost):
    """A CVXPY expression, whose curvature follows from CVXPY's composition rules."""

    steps = 10.0

    def __init__(self, setting: Setting, problem: NonlinearProblem, x: Any, y: Any) -> None:
        import cvxpy as cp

        super().__init__(setting, problem, x, y)
        setting.run.clock.check()
        finite = setting.finite
        signed = not finite and bool((setting.space.low >= 0).all())
        self._xi = cp.Variable(len(problem.uncertainty.names), nonneg=signed)
        assert problem.expression is not None
        given = problem.expression(x, y, self._xi)
        built: Any = cp.Constant(given) if isinstance(given, int | float | np.number) else given
        if not isinstance(built, cp.Expression) or built.size != 1:
            raise InputError(f"{self.name()} is {given!r}; return a scalar CVXPY expression.")
        if any(variable is not self._xi for variable in built.variables()):
            raise InputError(f"{self.name()} has other CVXPY variables than ξ; use numbers there.")
        if not finite and not (built.is_convex() if problem.maximize else built.is_concave()):
            raise InputError(
                f"{self.name()} is not {'convex' if problem.maximize else 'concave'} in ξ by "
                f"CVXPY's rules: {built}. Rewrite it by those rules, or use a list of scenarios."
            )
        self._expression: Any = built
        self._domain = built.domain
        # Outside its domain an atom such as power(ξ, 3) has values, but not its curvature.
        if self._domain and not finite:
            for corner in setting.corners:
                self._value(corner)

    def _value(self, point: Floats) -> Any:
        self._xi.save_value(point)
        with np.errstate(all="ignore"):
            for rule in self._domain:
                if np.max(rule.violation()) > FINITE:
                    raise InputError(
                        f"{self.name()} is not defined at ξ = {point.tolist()}, where {rule} "
                        "fails. Shrink the set or change the expression."
                    )
            return self._expression.value

    def _slope(self, point: Floats) -> Any:
        self._xi.save_value(point)
        try:
            with np.errstate(all="ignore"):
                slope = self._expression.grad.get(self._xi, np.zeros(len(point)))
        except NotImplementedError:
            raise InputError(
                f"{self.name()} has an atom that CVXPY cannot differentiate: {self._expression}. "
                "Rewrite it, as max(abs(v)) for norm_inf(v), or give cost= with a supergradient."
            ) from None
        if slope is None:
            return np.full(len(point), np.nan)
        return slope.toarray() if sparse.issparse(slope) else slope
