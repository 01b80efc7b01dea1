"""EqSim's reference points, for a scenario and for the ensemble. docs/advice.md has the method."""

from .sequence import EqSimResult, eqsim_of, pooled_eqsim

__all__ = ["EqSimResult", "eqsim_of", "pooled_eqsim"]
