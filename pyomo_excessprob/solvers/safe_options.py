"""The solver options under which a bound is still one on our problem. All others are ignored.

Each table has patterns for the options' names in lower case, and says which values are safe.
"""

import re
from collections.abc import Callable, Mapping

from ..tolerances import INFINITE

SafeOptions = Mapping[str, Callable[[str], bool]]


def _any(_: str) -> bool:
    return True


def _tight(value: str) -> bool:
    return float(value) <= 1e-6


def _small(value: str) -> bool:
    return float(value) <= 1e-4


HIGHS: SafeOptions = {
    r"presolve|parallel|threads|time_limit|random_seed|objective_target|ranging": _any,
    r"output_flag|(timeless_)?log.*|write_.*|solution_file|highs_.*_level": _any,
    r"simplex_.*|hipo_.*|ipm_iteration_limit|ipx_dualize_strategy|large_matrix_value": _any,
    r"mip_(?!feasibility_tolerance|lp_solver).*": _any,
    r"(mip|primal)_feasibility_tolerance|primal_residual_tolerance": _small,
    r"(dual_feasibility|dual_residual|kkt|(ipm_)?optimality)_tolerance": _tight,
    r"(mip_lp_)?solver": lambda value: "pdlp" not in value,
    r"run_crossover": lambda value: value == "on",
    r"user_(objective|bound)_scale": lambda value: float(value) == 0,
    r"solve_relaxation": lambda value: value in ("false", "f", "off", "0"),
    r"infinite_(cost|bound)": lambda value: float(value) >= INFINITE,
}
GUROBI: SafeOptions = {
    r".*(limit|cuts|passes|nodes)|mipgap(abs)?|best(bd|obj)stop|threads|seed": _any,
    r"(node|sift|concurrent)?method|concurrent(mip|jobs)|distributedmipjobs|networkalg": _any,
    r"pre(solve|crush|deprow|dual|sparsify)|agg(fill|regate)|dualreductions|disconnected": _any,
    r"(mip|numeric|integrality)focus|heuristics|rins|norel.*|improvestart.*|symmetry": _any,
    r"varbranch|branchdir|degenmoves|sifting|simplexpricing|normadjust|quad|scaleflag": _any,
    r"bar(correctors|homogeneous|order)|crossoverbasis|markowitztol|lpwarmstart|infunbdinfo": _any,
    r"nonconvex|outputflag|log.*|displayinterval|nodefile.*|resultfile|solfiles|record": _any,
    r"(wls|cs|cloud|server|worker).*|(compute|token)server|tsport|licenseid|username|jobid": _any,
    r"(feasibility|intfeas)tol": _small,
    r"(optimality|barconv)tol": _tight,
    r"crossover": lambda value: float(value) != 0,
    r"solutiontarget": lambda value: float(value) != 1,
}
# Through Pyomo, the solver may be any. These words mean the same in all that we know.
_EVERYWHERE: SafeOptions = {
    r"(.*[ _/])?(threads|(random_?)?seed|time_?limit)|log_?level|license?(_?file)?": _any,
}
_BY_SOLVER: dict[str, SafeOptions] = {
    "cbc": {
        r"ratio(gap)?|allow(ablegap)?|sec(onds)?|timem(ode)?|maxn(odes)?|s?log(level)?": _any,
        r"random(seed|cbcseed)|presolve|preprocess|strat(egy)?|strong(branching)?": _any,
        r"cuts(onoff)?|.*cuts|gomory|knapsack|probing|clique|flow|mixed|two|zero": _any,
        r"heur(isticsonoff)?|feas(ibilitypump)?|rins|rens|diving.*|node(strategy)?": _any,
        r"scal(ing)?|perturb(ation)?|printingoptions": _any,
        r"primalt(olerance)?": _tight,
        r"integert(olerance)?": lambda value: float(value) <= 1e-7,  # it drops nodes that leak
        r"dualt(olerance)?": _tight,
    },
    "glpk": {
        r"mipgap|tmlim|memlim|(no)?(presol|intopt|scale)|cuts|gomory|mir|cover|clique": _any,
        r"first|last|mostf|drtom|pcost|dfs|bfs|best[bp]|fpump|primal|dual": _any,
    },
    "scip": {
        r"limits/(time|gap|absgap|nodes|totalnodes|stallnodes|memory|solutions)": _any,
        r"(presolving|separating|heuristics|branching|display|randomization|parallel)/.*": _any,
    },
    "cplex": {
        r"mipgap|mip[ _]tolerances[ _](abs)?mipgap|(mip[ _])?limits[ _].*|dettimelimit": _any,
        r"(mip[ _](cuts|strategy)|emphasis)[ _].*|preprocessing[ _]presolve": _any,
        r"lpmethod|parallel|workmem|mip[ _]display": _any,
    },
    "xpress": {
        r"mip(rel|abs)stop|mipgap|max(time|node)|soltimelimit|(mip)?presolve|mipthreads": _any,
        r"(cut|heur)strategy|heuremphasis|outputlog|defaultalg|lpflags": _any,
    },
}


def through_pyomo(name: str) -> SafeOptions:
    own = next((table for solver, table in _BY_SOLVER.items() if solver in name.lower()), {})
    return {**_EVERYWHERE, **own}


def is_safe(known: SafeOptions, option: str, value: object) -> bool:
    try:
        return any(
            re.fullmatch(names, option.lower()) and allows(str(value).lower())
            for names, allows in known.items()
        )
    except ValueError:
        return False
