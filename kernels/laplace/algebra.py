"""Factors a matrix in the form that suits the hardware."""

from ..batching.target import target_for
from . import cyclic, native_blocks, tridiagonal

Factor = tridiagonal.ScanFactor | native_blocks.NativeFactor | cyclic.CyclicFactor


def factorise(matrix: tridiagonal.Stacked) -> Factor:
    *_, size, lanes = matrix.shape
    target = target_for(lanes) if size else "plain"
    if target == "native":
        return native_blocks.factorise(matrix)
    form = cyclic if target == "shallow" else tridiagonal
    return form.factorise(tridiagonal.Tridiagonal(*matrix))
