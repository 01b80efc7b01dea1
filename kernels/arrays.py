"""The type of an array that is NumPy's on the host and JAX's within a program."""

import numpy as np
from jaxtyping import Array

AnyArray = Array | np.ndarray | np.generic
"""For the fields of what is built on the host and then given to a program."""
