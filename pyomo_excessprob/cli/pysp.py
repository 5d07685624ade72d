"""A PySP model: a reference model and its ScenarioStructure.dat, through mpi-sppy's reader."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..modeling import PyomoSource
from ..quiet import no_log_files, no_log_of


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


def _members(component: Any, indices: list[Any]) -> Iterator[Any]:
    """In place of the reader's own, which fails on an index of several parts without a star."""
    for index in indices:
        if index in ("*", ""):
            yield from component.values()
        elif isinstance(index, tuple) and "*" in index:
            yield from component[tuple(slice(None) if part == "*" else part for part in index)]
        else:
            yield component[index]


@contextmanager
def _reading(model: str) -> Iterator[None]:
    with no_log_files(), no_log_of("pyomo"), no_log_of("mpisppy"), redirect_stdout(io.StringIO()):
        from mpisppy.utils.pysp_model import pysp_model as reader

        original = reader._yeild_componentdata_from_indexlist
        reader._yeild_componentdata_from_indexlist = _members
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # the reader and the reference model raise all kinds
            raise InputError(
                f"The PySP model {model} cannot be read ({type(error).__name__}: "
                f"{' '.join(str(error).split())}). Check --model-location, and that "
                "--scenario-tree-location holds ScenarioStructure.dat and the data files."
            ) from None
        finally:
            reader._yeild_componentdata_from_indexlist = original
