"""Seeded generators of the standard test problems. Each returns a `Problem`.

`__all__` lists the generators, whose arguments are plain numbers and switches.
`set_cover_reduction` builds its problem from sets that the caller gives.
"""

from kadapt.families.budgeting import capital_budgeting
from kadapt.families.covers import set_cover
from kadapt.families.covers import set_cover_reduction as set_cover_reduction
from kadapt.families.facilities import facility_location, site_failures
from kadapt.families.knapsacks import knapsack
from kadapt.families.networks import network_design
from kadapt.families.outages import line_outages
from kadapt.families.power import unit_commitment
from kadapt.families.routes import city_grid, shortest_path
from kadapt.families.transport import location_transport

__all__ = [
    "capital_budgeting",
    "city_grid",
    "facility_location",
    "knapsack",
    "line_outages",
    "location_transport",
    "network_design",
    "set_cover",
    "shortest_path",
    "site_failures",
    "unit_commitment",
]
