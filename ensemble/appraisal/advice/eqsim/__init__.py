"""EqSim's reference points, for a scenario and for the ensemble. docs/eqsim.md has the method."""

from .sequence import LongRuns, eqsim_of, pooled_eqsim

__all__ = ["LongRuns", "eqsim_of", "pooled_eqsim"]
