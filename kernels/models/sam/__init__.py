"""SAM, the state-space age-structured model of Nielsen and Berg (2014).

It has the extensions of NPFC's chub mackerel assessments. The numbers are those of the equations of
Nishijima et al. (2021). With `Z = F + M`, ages `0..A` counted from the recruit age r, and normal
errors e:

    log N[0, y] = log R(SSB[y - r]) + e                            (9)   processes.recruit_residual
    log N[a, y] = log N[a - 1, y - 1] - Z[a - 1, y - 1] + e        (10)  processes.log_survivors
    log N[A, y] = log(survivors of ages A - 1 and A) + e           (11)  processes.log_plus_group
    log F[:, y] = log F[:, y - 1] + e                              (12)  processes.FleetWalk
    log C[a, y] = log(N F (1 - exp(-Z)) / Z) + e                   (13)  catch.log_baranov
    log I[k, y] = log q + power log X[k, y] + e                    (14)  observations.StockIndices

    model           `SAM`, which joins the parts below
    stock           where the states lie; closures; and the F, Z, catch and SSB that states imply
    processes       recruitment, survival, the walk of F, and the first year
    observations    the catch, indices of the stock and of the fishery, and each observation's sd
    covariances     errors that are correlated between ages, sum fleets, and missing cells
    biology         M as a parameter, and weights, maturity and M as processes
    tags            recaptures of tagged fish

A feature costs nothing where it is not used. Distributions that are not SAM's alone are in
`kernels.ages`.
"""

from .model import SAM

__all__ = ["SAM"]
