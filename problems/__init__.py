"""Ready-made problems with known answers. Each function returns a `Case`."""

from problems.balances import cahn_hilliard, joule_heating
from problems.buildings import iso_10211_case_2, iso_10211_case_4, sfpe_case_7
from problems.case import Case, Check, time_error
from problems.conduction import HEAT_SINK_MESH, half_space, heat_sink, wilson
from problems.contacts import shaft_in_sleeve, two_bars
from problems.flows import drift, infiltration, rosenthal
from problems.manufactured import split, sturm_liouville
from problems.nafems import hollow_cylinder, nafems_t2, nafems_t3, nafems_t4
from problems.reactions import brusselator, fisher_kpp
from problems.singular import checkerboard, l_shape, moving_spot, shock

PUBLISHED = (
    nafems_t2,
    nafems_t3,
    nafems_t4,
    hollow_cylinder,
    half_space,
    wilson,
    sfpe_case_7,
    iso_10211_case_2,
    brusselator,
    fisher_kpp,
    joule_heating,
    drift,
    infiltration,
    rosenthal,
    two_bars,
    shaft_in_sleeve,
)
TRANSIENT = (
    nafems_t3,
    half_space,
    wilson,
    sfpe_case_7,
    brusselator,
    fisher_kpp,
    heat_sink,
    sturm_liouville,
    split,
)

__all__ = [
    "HEAT_SINK_MESH",
    "PUBLISHED",
    "TRANSIENT",
    "Case",
    "Check",
    "brusselator",
    "cahn_hilliard",
    "checkerboard",
    "drift",
    "fisher_kpp",
    "half_space",
    "heat_sink",
    "hollow_cylinder",
    "infiltration",
    "iso_10211_case_2",
    "iso_10211_case_4",
    "joule_heating",
    "l_shape",
    "moving_spot",
    "nafems_t2",
    "nafems_t3",
    "nafems_t4",
    "rosenthal",
    "sfpe_case_7",
    "shaft_in_sleeve",
    "shock",
    "split",
    "sturm_liouville",
    "time_error",
    "two_bars",
    "wilson",
]
