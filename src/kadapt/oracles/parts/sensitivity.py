"""How the scenarios' costs depend on their parameters."""

from abc import ABC, abstractmethod

from kadapt.model.arrays import Floats, Ints
from kadapt.runtime.work import MILLISECOND

#: A model is large if the relaxation of one scenario takes this much work from scratch. A group
#: then takes the better part of a second, and a proof needs thousands of groups.
_LARGE_WORK = 20 * MILLISECOND


class Sensitivity(ABC):
    """What a few relaxations say about all scenarios of a table.

    An oracle with this part takes any row of parameters as a point, such as a mean of scenarios.
    Each figure is computed when it is first asked for.
    """

    @property
    @abstractmethod
    def work(self) -> float:
        """The work of one scenario's relaxation from scratch, or zero if it is plainly small."""

    @property
    def is_large(self) -> bool:
        """Whether that is so much that good plans must come before any proof."""
        return self.work > _LARGE_WORK

    @property
    @abstractmethod
    def blocks(self) -> Ints:
        """The block of each parameter, numbered from 0, such as the hour that it belongs to.

        Any policy's cost is a sum with one term for each block, and each term depends on the
        parameters of its own block only.
        """

    @property
    @abstractmethod
    def slopes(self) -> Floats:
        """How the relaxed optimum typically rises with each parameter."""

    @property
    @abstractmethod
    def effects(self) -> Floats:
        """The size of each parameter's effect, in which the terms of its slope do not cancel."""

    @property
    @abstractmethod
    def lower_bounds(self) -> Floats:
        """A valid bound on each scenario's own optimum, over all first stages. It may be −∞."""
