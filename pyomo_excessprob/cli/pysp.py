"""A PySP model: a reference model and its ScenarioStructure.dat, through mpi-sppy's reader."""

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from pyomo.dataportal import process_data
from pyomo.dataportal.parse_datacmds import parse_data_commands

from ..errors import InputError
from ..files import read_text
from ..modeling import PyomoSource
from ..silence import no_log_files, no_log_of
from .pysp_templates import cost_of, variables_of

_MOST_BYTES = 1 << 31
_COMMENT = rb"""(?:\A\xef\xbb\xbf|(?<!\S))#[^\r\n\0"']*(?![^\r\n])"""  # and not in a string
# Strings and comments, to pass over them; and a template that goes on after an index.
_DOTTED = re.compile(
    r""""[^"]*"|'[^']*'|#.*|/\*(?s:.*?)\*/|\b((?:[\w.]+\[[^]"]*\](?=\.))+[\w.]+(?:\[[^]"]*\])?)"""
)


def read_pysp(model: str, tree: str | None) -> PyomoSource:
    """Each is a file or its folder. The data files are beside the tree's."""
    with _reading(model):
        from mpisppy.utils.pysp_model import PySPModel

        beside = Path(model) if Path(model).is_dir() else Path(model).parent
        if tree is None and (beside / "ScenarioStructure.dat").exists():
            tree = str(beside)
        try:
            reader = PySPModel(model, tree)
        except ValueError:
            if tree is not None:
                raise
            raise InputError(
                f"The PySP model {model} has no tree of its own. Give --scenario-tree-location."
            ) from None

    def create(name: str) -> Any:
        with _reading(model):
            return reader.scenario_creator(name)

    return PyomoSource.of(create, reader.all_scenario_names, None)


def _nonants(model: Any, node: Any) -> list[Any]:
    return variables_of(model, [*node.stage._variable_templates, *node._variable_templates])


def _derived(model: Any, node: Any) -> list[Any]:
    templates = [*node.stage._derived_variable_templates, *node._derived_variable_templates]
    listed = set(map(id, _nonants(model, node)))
    return [each for each in variables_of(model, templates, derived=True) if id(each) not in listed]


def _parse_dat(filename: str) -> Any:
    """Pyomo's parser takes no byte-order mark, and cuts ``b[p].x`` in two unless it is quoted."""
    text = read_text(Path(filename), _MOST_BYTES, (";", "\n"), _COMMENT)
    text = io.StringIO(text, newline=None).read()
    if "]." in text:
        text = _DOTTED.sub(lambda found: f'"{found[1]}"' if found[1] else found[0], text)
    return parse_data_commands(data=text) if text.strip() else None


@contextmanager
def _with_our_parts() -> Iterator[None]:
    """mpi-sppy's reader drops parts of templates, and lets a node's hide its stage's."""
    from mpisppy.utils.pysp_model import pysp_model, tree_structure

    parts = [
        (tree_structure, "isVariableNameIndexed", lambda _: False),  # keeps each template whole
        (pysp_model, "_get_nonant_list", _nonants),
        (pysp_model, "_get_derived_nonant_list", _derived),
        (pysp_model, "_get_cost_expression", lambda model, cost: cost_of(model, cost[0])),
        (process_data, "parse_data_commands", _parse_dat),
    ]
    with ExitStack() as stack:
        for module, name, ours in parts:
            stack.callback(setattr, module, name, getattr(module, name))
            setattr(module, name, ours)
        yield


@contextmanager
def _reading(model: str) -> Iterator[None]:
    with no_log_files(), no_log_of("pyomo"), no_log_of("mpisppy"), redirect_stdout(io.StringIO()):
        try:
            with _with_our_parts():
                yield
        except InputError:
            raise
        except Exception as error:  # the reader and the reference model raise all kinds
            raise InputError(
                f"The PySP model {model} cannot be read ({type(error).__name__}: "
                f"{' '.join(str(error).split())}). Check --model-location, and that "
                "--scenario-tree-location holds ScenarioStructure.dat and the data files."
            ) from None
