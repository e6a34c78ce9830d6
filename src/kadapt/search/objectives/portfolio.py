"""The sample and the searches for each criterion."""

from kadapt.model.criterion import Criterion
from kadapt.runtime.work import Resources
from kadapt.search.kind import Kind
from kadapt.search.objectives.largest import Largest
from kadapt.search.objectives.mean import Mean
from kadapt.search.objectives.scored import Scored
from kadapt.search.portfolio import Portfolio
from kadapt.search.sample import Sample


def searches_for(
    kind: Kind, criterion: Criterion, resources: Resources
) -> tuple[Sample, Portfolio]:
    """Return the sample that judges plans by the criterion, and the searches for it."""
    if criterion.objective == "worst" and not criterion.outliers:
        return (sample := Sample(kind)), Portfolio(kind, sample, resources)
    scored = Scored(kind, criterion)
    return scored, (Mean if criterion.objective == "mean" else Largest)(kind, scored, resources)
