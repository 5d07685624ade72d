"""``excessprob.bigm``: from ExcessProbability blocks to the MILP (26)."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.config import Bool, ConfigDict, ConfigValue
from pyomo.core.base.transformation import ReverseTransformationToken, Transformation

from ..errors import InputError, nonnegative
from ..presolve.big_m import (
    BigM,
    derive_big_m,
    needed_somewhere,
    too_small_warning,
    unbounded_error,
)
from ..problem import Mask, Scenario
from ..risk import Risk, default_tolerance
from ..solvers import release_threads
from . import objective
from .block import ExcessProbabilityData, blocks_in
from .matrices import Compiler
from .terms import NonlinearError
from .units import as_plain, unit_of

_PERMANENT = (
    " Fixed variables count as free, since they may be unfixed later; if they will not be, "
    "pass assume_fixed_vars_permanent=True."
)
_NO_TREE = " Also attach the scenario's tree nodes first, so that its recourse is known."


@pyo.TransformationFactory.register(
    "excessprob.bigm", doc="Write ExcessProbability blocks with an indicator and a big-M row."
)
class BigMTransformation(Transformation):
    """Adds ``expr - M * indicator <= threshold`` for each block, and prices the indicator.

    M comes from ``bigM=``, else from a ``BigM`` Suffix on a block above, else it is derived.
    """

    CONFIG = ConfigDict("excessprob.bigm")
    CONFIG.declare("targets", ConfigValue(description="Blocks to transform, or blocks above them."))
    CONFIG.declare("bigM", ConfigValue(description="A number, or a mapping from blocks or None."))
    CONFIG.declare("mean_weight", ConfigValue(description="Multiplies the expected cost."))
    CONFIG.declare(
        "assume_fixed_vars_permanent",
        ConfigValue(False, Bool, description="Derive M with fixed variables as constants."),
    )
    CONFIG.declare("reverse", ConfigValue(description="What apply_to returned, or True, to undo."))

    def get_M_value(self, block: ExcessProbabilityData) -> float:
        """What multiplies the block's indicator."""
        return float(pyo.value(_big_m_of(block).value))

    def get_M_value_src(self, block: ExcessProbabilityData) -> str:
        """Where the block's M came from."""
        return _big_m_of(block).source

    def _apply_to(self, model: Any, **options: Any) -> ReverseTransformationToken | None:
        config = self.CONFIG(options)
        targets = _targets(model, config.targets)
        if config.reverse not in (None, False):
            _reverse(model, targets, config.reverse)
            return None
        mean_weight = objective.mean_weight_of(model)
        if config.mean_weight is not None:
            mean_weight = nonnegative("mean_weight", config.mean_weight)
        # No scenario alone can hold a cap, so such a block goes on stopping other solvers.
        new = [b for b in targets if not b.is_transformed and b.max_probability is None]
        token = ReverseTransformationToken(type(self), model, new, {"blocks": new})
        if not blocks_in(model):
            return token
        original = objective.users_objective(model)
        objective.require_unscaled(model)
        if any(block.expr is None for block in new):
            objective.require_a_cost(model)
        given = {block: _given_big_m(block, config.bigM, original) for block in new}
        # An M derived earlier is derived again: a new block can make a dearer recourse pay.
        given |= {b: b._settings["given"] for b in blocks_in(model) if b.is_transformed}
        try:
            big_ms = _big_ms(model, given, mean_weight, config.assume_fixed_vars_permanent)
        finally:
            release_threads()
        # Nothing is changed until nothing can fail.
        for block, big_m in big_ms.items():
            _link(block, original, big_m, given[block])
        _price(model, mean_weight, in_any_case=mean_weight != 1)
        return token


def _big_m_of(block: ExcessProbabilityData) -> BigM:
    if not isinstance(block, ExcessProbabilityData) or not block.is_transformed:
        raise InputError(
            f"{block.name} is not a single transformed ExcessProbability block. "
            "Apply excessprob.bigm first; of an indexed block, pass one member."
        )
    return block._settings["big_m"]


def _targets(model: Any, targets: Any) -> list[ExcessProbabilityData]:
    everything = blocks_in(model)
    if targets is None:
        return everything
    chosen = []
    for target in [targets] if hasattr(targets, "ctype") else targets:
        members = []
        if getattr(target, "ctype", None) is pyo.Block:
            members = list(target.values()) if target.is_indexed() else [target]
        found = [block for member in members for block in blocks_in(member)]
        if not found or not set(found) <= set(everything):
            raise InputError(
                f"The target {target} holds no active ExcessProbability block of the model "
                f"{model.name}. Name such a block, or a block above one."
            )
        chosen += found
    return list(dict.fromkeys(chosen))


def _given_big_m(block: ExcessProbabilityData, option: Any, original: Any) -> BigM | None:
    def checked(number: Any) -> float:
        what = f"The bigM of {block.name}"
        number = as_plain(number, original.expr if block.expr is None else block.expr, what)
        return nonnegative(
            what, pyo.value(number) if hasattr(number, "is_numeric_type") else number
        )

    specific, general = (block, block.parent_component()), (None,)
    if option is not None and not isinstance(option, Mapping):
        return BigM(checked(option), "the bigM option")
    tables: list[tuple[Any, str, tuple[Any, ...]]]
    tables = [] if option is None else [(option, "the bigM option", (*specific, *general))]
    suffixes = list(_suffixes(block))
    for keys in (specific, general):
        tables += [(suffix, f"the Suffix {suffix.name}", keys) for suffix in suffixes]
    for table, source, candidates in tables:
        for key in candidates:
            if key in table:
                return BigM(checked(table[key]), source)
    return None


def _suffixes(block: Any) -> Iterator[Any]:
    while block is not None:
        suffix = block.component("BigM")
        if suffix is not None and suffix.ctype is pyo.Suffix and suffix.active:
            yield suffix
        block = block.parent_block()


def _big_ms(
    model: Any, given: dict[Any, BigM | None], mean_weight: float, permanent: bool
) -> dict[Any, BigM]:
    fixed = [] if permanent else [v for v in model.component_data_objects(pyo.Var) if v.fixed]
    all_given = None not in given.values()
    try:
        scenario, known = _compile(model, [] if all_given else fixed)
    except NonlinearError as error:
        if all_given:  # the model is then the solver's business
            return {block: big_m for block, big_m in given.items() if big_m is not None}
        raise InputError(f"{error} Or pass bigM=.{_PERMANENT if fixed else ''}") from None
    # A cap, or a weight that can change, may come to pay for any recourse, however dear.
    risks = tuple(
        risk
        if isinstance(block._settings["weight"], float) and risk.cap is None
        else replace(risk, weight=math.inf)
        for block, risk in zip(blocks_in(model), scenario.risks, strict=True)
    )
    scenario = replace(scenario, mean_weight=mean_weight, risks=risks)
    derived = [None] * len(scenario.risks) if all_given else derive_big_m(scenario, known)
    chosen = {}
    for block, risk, proved in zip(blocks_in(model), scenario.risks, derived, strict=True):
        if (big_m := given.get(block)) is not None:
            _warn_if_too_small(scenario, replace(risk, given_big_m=big_m.value))
            chosen[block] = big_m
        elif block in given and proved is not None:
            if proved.value == math.inf:
                hint = (_PERMANENT if fixed else "") + ("" if scenario.path else _NO_TREE)
                raise unbounded_error(scenario, risk, hint)
            chosen[block] = proved
    return chosen


def _compile(model: Any, fixed: list[Any]) -> tuple[Scenario, Mask]:
    """The scenario with these variables freed, and the columns that its recourse cannot choose.

    A fixed variable may keep its value or not, so an M must hold for all of its values.
    """
    compiler = Compiler(model)
    with _unfixed(fixed):
        scenario = compiler.compile(model.name, 1.0)
    program, values = scenario.program, np.full(scenario.program.width, np.nan)
    values[: len(compiler.variables)] = [
        v.value if fixed and v.fixed and v.value is not None else np.nan for v in compiler.variables
    ]
    widened = replace(
        program, lower=np.fmin(program.lower, values), upper=np.fmax(program.upper, values)
    )
    known = ~scenario.is_recourse | ~np.isnan(values) | (not scenario.path)
    return replace(scenario, program=widened), known


@contextmanager
def _unfixed(variables: list[Any]) -> Iterator[None]:
    for variable in variables:
        variable.fixed = False
    try:
        yield
    finally:
        for variable in variables:
            variable.fixed = True


def _warn_if_too_small(scenario: Scenario, risk: Risk) -> None:
    needed = needed_somewhere(scenario, risk)
    if (
        risk.given_big_m is not None
        and risk.threshold + needed > risk.bound_threshold + risk.given_big_m
    ):
        warnings.warn(too_small_warning(scenario, risk, needed), stacklevel=6)


def _link(block: ExcessProbabilityData, original: Any, big_m: BigM, given: BigM | None) -> None:
    settings = block._settings
    sign = 1 if block.expr is not None or original.is_minimizing() else -1
    level = sign * (original.expr if block.expr is None else block.expr)
    threshold, _, tolerance = block._plain_settings(original)
    threshold, unit = sign * threshold, unit_of(level)
    if tolerance is None:
        # Optima sit on this row's edge. The tenth held back keeps their rounding within the limit.
        tolerance = 0.9 * default_tolerance(threshold)
    if given is None and not isinstance(threshold, float):
        big_m = replace(big_m, value=big_m.value + pyo.value(threshold) - threshold)
    settings.update(big_m=big_m, given=given, given_big_m=given and given.value)
    _unlink(block)
    switch, end = big_m.value * unit * block.indicator, (threshold + tolerance) * unit
    block.link = pyo.Constraint(expr=level - switch <= end)
    block.untransformed.disarm()


def _unlink(block: ExcessProbabilityData) -> None:
    if block.is_transformed:
        block.del_component(block.link)


def _price(model: Any, mean_weight: float, in_any_case: bool = False) -> None:
    linked = [block for block in blocks_in(model) if block.is_transformed]
    if linked or in_any_case:
        original = objective.users_objective(model)
        unit = unit_of(original.expr)
        penalty = sum(b._plain_settings(original)[1] * unit * b.indicator for b in linked)
        objective.install(model, mean_weight, penalty)
    else:
        objective.uninstall(model)


def _reverse(model: Any, targets: list[ExcessProbabilityData], token: Any) -> None:
    if token is not True:
        if not isinstance(token, ReverseTransformationToken):
            raise InputError(f"reverse is {token!r}; give what apply_to returned, or True.")
        token.check_token_valid(BigMTransformation, model, targets)
        targets = [block for block in targets if block in token.reverse_dict["blocks"]]
    objective.users_objective(model)  # refuses to discard a change made to our objective
    for block in targets:
        _unlink(block)
        block.untransformed.activate()
        block._settings["given_big_m"] = None
    _price(model, objective.mean_weight_of(model))
