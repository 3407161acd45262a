"""Make `problem.solve(method="etpmodel")` work, whichever of CVXPY and etpmodel is imported first.

Importing CVXPY takes about a second, which named models and the command line have no use for. So if it
is not loaded yet, registration waits for its import.
"""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

METHOD = "etpmodel"
# These tune how CVXPY compiles or what it prints, and change no answer.
_IDLE_KEYWORDS = ("enforce_dpp", "ignore_dpp", "canon_backend", "bibtex")


def _solve_problem(problem: Any, *args: Any, **keywords: Any) -> float | None:
    from etpmodel.solving import solve

    for name in _IDLE_KEYWORDS:
        keywords.pop(name, None)
    for name in ("gp", "qcp", "nlp", "requires_grad"):
        if keywords.pop(name, False):
            raise ValueError(f'method="etpmodel" solves convex problems only, and does not take {name}=True')
    if keywords.pop("solver", None) is not None or any(arg is not None for arg in args):
        raise ValueError(
            'method="etpmodel" chooses its own solver; name one of its algorithms with backend=...'
        )
    # CVXPY warm-starts unless told not to.
    if isinstance(start := keywords.get("warm_start", True), int):
        keywords["warm_start"] = bool(start)
    if keywords.pop("solver_verbose", None):
        keywords["verbose"] = True
    solve(problem, **keywords)
    return problem.value


class _RegisterAfterImport:
    """An import finder that lets the usual finders locate CVXPY, and acts once it has run."""

    _searching = False

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name != "cvxpy" or self._searching:
            return None
        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_and_register(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == "cvxpy":
                    module.Problem.register_solve(METHOD, _solve_problem)

            spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec


def register_with_cvxpy() -> None:
    if "cvxpy" in sys.modules:
        importlib.import_module("cvxpy").Problem.register_solve(METHOD, _solve_problem)
    else:
        sys.meta_path.insert(0, _RegisterAfterImport())
