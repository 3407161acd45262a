"""Plan a study and run it, here or on an executor."""

import sys
from collections.abc import Generator, Mapping
from concurrent.futures import Executor, Future, as_completed
from contextlib import closing, suppress
from numbers import Integral
from typing import Any

from backends import table
from backends.settings import DEFAULT_TOL, Settings
from etpmodel.models.base import Model
from etpmodel.study.comparison import Comparison
from etpmodel.study.subject import Subject, as_subject
from etpmodel.study.trial import INTERRUPTED, SKIPPED, Task, Trial, failed
from etpmodel.study.variants import Variant, applicable, as_variants, resolve


def compare(
    problems: Any,
    backends: Any = None,
    *,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = 30.0,
    max_iter: int | None = None,
    repeats: int = 3,
    warm_up: bool = True,
    seed: int | None = 0,
    executor: Executor | None = None,
    verbose: bool | None = None,
) -> Comparison:
    """Run backends side by side, and judge every answer by the same certificate and tolerance.

    A backend that raises, or cannot take a problem, gets a row that says so. Ctrl-C ends the study and
    returns the trials that have finished.

    Args:
        problems: a model or CVXPY problem, a list of them, or a dict of them by name.
        backends: names of backends or of installed CVXPY solvers, and `Variant`s: one, a list, or a dict by
            the names to show. By default, every backend that takes each problem.
        time_limit: seconds for each run.
        repeats: timed runs for each trial; the median counts. A run that fails is not repeated.
        warm_up: start each trial with a short untimed run, which pays for imports and compilation.
        executor: any `concurrent.futures` executor; each trial is one task.
        verbose: True prints each trial as it ends. By default a terminal shows a counter.
    """
    if not isinstance(repeats, Integral) or repeats < 1:
        raise ValueError(f"repeats must be a whole number, one or more, not {repeats!r}")
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor, not {type(executor).__name__}")
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    settings = Settings(tol=tol, time_limit=time_limit, max_iter=max_iter, seed=seed, verbose=False)
    variants = None if backends is None else as_variants(backends)
    plan: list[Task | Trial] = []
    descriptions = {}
    for name, problem in _named(problems).items():
        try:
            subject = as_subject(problem)
            model = subject()
            entrants = variants or applicable(model)
        except Exception as error:
            plan += [failed(name, variant.name, error) for variant in variants or [Variant("any")]]
            continue
        sizes = ", ".join(f"{what} {size:,}" for what, size in model.form.sizes().items())
        descriptions[name] = f"{model._name()}: {sizes}"
        plan += [_plan(name, subject, model, variant, settings, repeats, warm_up) for variant in entrants]

    finished = _run([step for step in plan if isinstance(step, Task)], executor, verbose)
    trials = [step if isinstance(step, Trial) else finished[step] for step in plan]
    return Comparison(trials, descriptions, settings, repeats, warm_up, concurrent=executor is not None)


def _is_problem(candidate: Any) -> bool:
    cvxpy = sys.modules.get("cvxpy")
    return isinstance(candidate, Model) or (cvxpy is not None and isinstance(candidate, cvxpy.Problem))


def _named(problems: Any) -> dict[str, Any]:
    if isinstance(problems, Mapping):
        named = {str(name): problem for name, problem in problems.items()}
        if len(named) < len(problems):
            raise ValueError("two problems have the same name")
    elif _is_problem(problems) or not hasattr(problems, "__iter__"):
        named = {type(problems).__name__: problems}
    else:
        named = {f"{type(problem).__name__} {index}": problem for index, problem in enumerate(problems)}
    if not named:
        raise ValueError("there are no problems to compare")
    for problem in named.values():
        if not _is_problem(problem):
            raise TypeError(f"expected CVXPY problems or etpmodel models, not {type(problem).__name__}")
    return named


def _plan(
    name: str,
    subject: Subject,
    model: Model[Any],
    variant: Variant,
    shared: Settings,
    repeats: int,
    warm_up: bool,
) -> Task | Trial:
    try:
        entry = resolve(variant, model)
    except Exception as error:
        return failed(name, variant.name, error)
    if isinstance(entry, str):
        return Trial(problem=name, backend=variant.name, status=SKIPPED, message=entry)
    settings, options = variant._split(shared)
    # A misspelt option is the caller's mistake, and is better found before the study than after it.
    entry.read_options(options)
    return Task(
        problem=name,
        backend=variant.name,
        subject=subject,
        entry=entry.name if entry.name in table.family(entry.form).backends else entry,
        settings=settings,
        options=options,
        repeats=repeats,
        warm_up=warm_up,
    )


def _run(tasks: list[Task], executor: Executor | None, verbose: bool | None) -> dict[Task, Trial]:
    trials = {
        task: Trial(problem=task.problem, backend=task.backend, status=SKIPPED, message=INTERRUPTED)
        for task in tasks
    }
    counter = verbose is None and sys.stderr is not None and sys.stderr.isatty()

    def show(text: str) -> None:
        if counter:
            print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)

    outcomes = ((task, task.run()) for task in tasks) if executor is None else _submit(tasks, executor)
    show(f"compare: 0 of {len(tasks)} trials")
    with suppress(KeyboardInterrupt), closing(outcomes):
        for count, (task, trial) in enumerate(outcomes, 1):
            trials[task] = trial
            show(f"compare: {count} of {len(tasks)} trials")
            if verbose:
                print(f"[{count}/{len(tasks)}] {trial.problem}, {trial.backend}: {trial.status}", flush=True)
    show("")
    return trials


def _submit(tasks: list[Task], executor: Executor) -> Generator[tuple[Task, Trial], None, None]:
    futures: dict[Future[Trial], Task] = {}
    try:
        for task in tasks:
            try:
                futures[executor.submit(task.run)] = task
            except Exception as error:
                yield task, failed(task.problem, task.backend, error)
        for future in as_completed(futures):
            task = futures[future]
            try:
                trial = future.result()
            except Exception as error:
                trial = failed(task.problem, task.backend, error)
            yield task, trial
    finally:
        for future in futures:
            future.cancel()
