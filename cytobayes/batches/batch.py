"""`batch`: fit a facility's bead runs, and chart them."""

import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from cytobayes.batches import executors
from cytobayes.batches.fit_group import fit_group
from cytobayes.batches.inventory import Group, take_stock
from cytobayes.batches.outcome import CHARTS, TABLE, Batch, Problem
from cytobayes.batches.resume import Account, absences, open_accounts
from cytobayes.batches.schema import BatchConfig
from cytobayes.batches.store import opened_store
from cytobayes.batches.table import moves, notices, tabulate
from cytobayes.errors import InputError, explained_by
from cytobayes.inference.engines import ENGINES, EngineError
from cytobayes.io.config import config_warnings, read_config, validate
from cytobayes.io.output import write_csv
from cytobayes.io.source import PathName
from cytobayes.progress import step


def _with_one_engine(config: BatchConfig) -> BatchConfig:
    """Left to each worker, `auto` could give another engine on each. CmdStan is the slowest to start a small fit."""
    failures = []
    for engine in ENGINES:
        if engine.name in (("stanli", "numba") if config.engine == "auto" else (config.engine,)):
            try:
                engine.version()
                return config.model_copy(update={"engine": engine.name})
            except EngineError as error:
                failures.append(str(error))
    raise InputError(
        f"engine {config.engine}", "; ".join(failures), "Run `cytobayes doctor` to see which engines work."
    )


def _nothing(source: str, cause: str, problems: Sequence[Problem]) -> InputError:
    reasons = [str(problem) for problem in problems[:3]] or ["Check `inputs` and `exclude`."]
    return InputError(source, cause, " ".join(reasons) + f" ({len(problems) - 3} more.)" * (len(problems) > 3))


def _check_channels(groups: Sequence[Group], config: BatchConfig, source: str) -> None:
    for name in (*config.channels, *config.per_channel):
        if not any(group.channel(name) for group in groups):
            known = dict.fromkeys(channel for group in groups for member in group.beads for channel in member.channels)
            raise InputError(source, f"no file has a channel {name!r}", f"Choose from: {', '.join(known)}.")


def _fit_what_is_left(accounts: Sequence[Account], command: str, jobs: int | None, executor: Executor | None) -> None:
    tasks = [(account, task) for account in accounts if (task := account.task(command))]
    owner, left = {task.folder: account for account, task in tasks}, [task for _, task in tasks]
    answers = (
        executors.on_executor(executor, fit_group, left) if executor else executors.on_processes(jobs, fit_group, left)
    )
    # Workers that are threads share this process's limit, and each puts back the one that it found.
    with closing(answers), threadpool_limits(1), step("Fitting groups", len(left)) as advance:
        for task, answer in answers:
            owner[task.folder].settle(task, answer)
            advance()


def _as_csv(table: pd.DataFrame) -> bytes:
    with tempfile.TemporaryDirectory(prefix="cytobayes-") as folder:
        write_csv(table.astype(dict.fromkeys(("peaks", "peak", "series"), float)), Path(folder, TABLE))
        return Path(folder, TABLE).read_bytes()


def batch(
    config: PathName | Mapping[str, Any],
    out: PathName,
    *,
    jobs: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    command: str = "cytobayes.batch(...) in Python",
) -> Batch:
    """Fit each group and channel that a config names, and write the results, `table.csv` and `charts.html` to `out`.

    `config` is a TOML file or its keys. The work goes to `jobs` local processes (by default one for each core), to a
    `concurrent.futures` `executor` or a Dask client, which is left open, or to the Dask `scheduler` at an address.
    Results that are up to date are not fitted again.

    A file or a fit that is refused is listed in `problems`. `InputError` is raised only where nothing can be done.
    """
    if sum(choice is not None for choice in (jobs, executor, scheduler)) > 1:
        raise InputError("the options", "jobs, scheduler and executor each say where the fits run", "Give only one.")
    if jobs is not None and not (isinstance(jobs, int) and jobs >= 1):
        raise InputError("jobs", f"{jobs!r} is not a number of processes", "Give a whole number from 1.")
    if isinstance(config, Mapping):
        source, settings, garbled = "the config", validate(config, BatchConfig, "the config"), []
    else:
        source, settings, garbled = str(config), read_config(config, BatchConfig), config_warnings([config])
    settings = _with_one_engine(settings)
    with explained_by(garbled):
        groups, problems = take_stock(settings)
        if not groups:
            raise _nothing(source, "it names no bead file that can be used", problems)
        _check_channels(groups, settings, source)

    with ExitStack() as stack:
        if scheduler is not None:
            executor = stack.enter_context(executors.dask_client(scheduler))
        if executor is not None:
            executor = stack.enter_context(executors.as_executor(executor))
        store = stack.enter_context(opened_store(Path(out).expanduser().absolute()))
        for name in (TABLE, CHARTS):
            store.check(name)
        accounts = open_accounts(groups, settings, store)
        _fit_what_is_left(accounts, command, jobs, executor)

        problems += [*(one for account in accounts for one in account.problems()), *absences(accounts, settings)]
        table = tabulate((row for account in accounts for row in account.rows()), settings)
        fitted = sum(account.fitted for account in accounts)
        reused = table["result"].nunique() - fitted
        done = Batch(Path(out), table, fitted, reused, moves(table), problems, [*garbled, *notices(table)])
        store.write(TABLE, _as_csv(table))
        with step("Drawing the charts"):
            from cytobayes.reporting.control_charts import chart_page

            page = chart_page(table, done.moved, list(map(str, problems)), done.notices, settings.drift)
        store.write(CHARTS, page)
    if table.empty:
        raise _nothing(source, "none of its files could be fitted", problems)
    return done
