"""The theory as tools: how many policies are enough, and what fewer of them lose."""

from kadapt.theory.answer import Bound, Bounds, Guarantee
from kadapt.theory.formulas import (
    capital_budgeting_bound,
    constraint_bound,
    facility_location_bound,
    loss_bound,
    objective_bound,
    policies_for_loss,
    region_bound,
    value_count,
)
from kadapt.theory.reduction import Reduction, reduce_plan
from kadapt.theory.stability import Region, Regions, Relation, regions

__all__ = [
    "Bound",
    "Bounds",
    "Guarantee",
    "Reduction",
    "Region",
    "Regions",
    "Relation",
    "capital_budgeting_bound",
    "constraint_bound",
    "facility_location_bound",
    "loss_bound",
    "objective_bound",
    "policies_for_loss",
    "reduce_plan",
    "region_bound",
    "regions",
    "value_count",
]
