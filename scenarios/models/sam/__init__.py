"""Builds a SAM from a scenario. The equations are in `kernels.models.sam`.

build                 joins the parts below
keys                  the keys of a fleet or an index, wherever in the study they stand
constraints           `[sam.parameters]`, which holds, bounds or ties any parameter
fleet_tables          reads the stock's tables, and those of each fleet
fishery               which ages and years each fleet fishes, and its catch as observations
processes             the parameters of recruitment, survival, F and the first year
observations          all the channels, with catch multipliers and missing cells
observation_errors    each observation's sd, and correlations between ages
biology               M as a parameter, and tables of biology as processes
tags                  recaptures of tagged fish
"""

from .build import FAMILY

__all__ = ["FAMILY"]
