"""Optimal plans for the option `_debug_solution`. None stands for a model without a plan."""

from collections import ChainMap

import enumeration
import pyomo.environ as pyo

from pyomo_excessprob import solve

_KNOWN = {}


def by_enumeration(instance):
    """For integer recourse. Under a cap the plan may be ruled out, and then shows less."""
    if (key := repr(instance)) not in _KNOWN:
        plan = min(enumeration.plans(instance), key=lambda x: enumeration.value(instance, x))
        found = [enumeration.best_recourse(instance, case, plan)[2] for case in instance.cases]
        named = [{f"z[{i}]": x for i, x in enumerate(z)} for z in found]
        _KNOWN[key] = dict(zip(instance.names, named, strict=True)) if all(found) else None
    return _KNOWN[key]


def by_the_extensive_form(key, *model, **options):
    """One solve for each key. All ranks call this together."""
    from mpisppy import MPI

    if key not in _KNOWN:
        plan = {}

        def keep(rank, name, m):
            plan[name] = {x.name: x.value for x in m.component_data_objects(pyo.Var)}

        solve(*model, scenario_denouement=keep, EF=True, rel_gap=0, cores=1, **options)
        _KNOWN[key] = dict(ChainMap(*MPI.COMM_WORLD.allgather(plan))) or None
    return _KNOWN[key]
