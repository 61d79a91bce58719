"""`batch`: fit a facility's bead runs, and chart them."""

import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from cytobayes.api.executors import on_executor, on_processes, open_executor
from cytobayes.batches.fit_group import fit_group
from cytobayes.batches.inventory import Group, find_groups
from cytobayes.batches.outcome import CHARTS, TABLE, Batch, Problem
from cytobayes.batches.output_folder import lock_folder
from cytobayes.batches.resume import GroupState, group_states, missing_channels
from cytobayes.batches.schema import BatchConfig
from cytobayes.batches.table import moves, notices, tabulate
from cytobayes.errors import InputError, explained_by
from cytobayes.inference.engines import ENGINES, EngineError
from cytobayes.io.config import config_warnings, read_config, validate
from cytobayes.io.output import write_csv
from cytobayes.io.schema import Config
from cytobayes.io.source import PathName
from cytobayes.messages import Message
from cytobayes.progress import step
from cytobayes.reporting.control_charts import chart_page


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
    raise InputError.of("engine_failed-batch", f"engine {config.engine}", failures="; ".join(failures))


def _first_reasons(problems: Sequence[Problem]) -> str | Message:
    first = " ".join(map(str, problems[:3]))
    if len(problems) > 3:
        return Message("batch_reasons-more", first=first, count=len(problems) - 3)
    return first or Message("batch_reasons-none")


def _check_channels(groups: Sequence[Group], config: BatchConfig, source: str) -> None:
    for name in (*config.channels, *config.per_channel):
        if not any(group.channel(name) for group in groups):
            known = dict.fromkeys(channel for group in groups for member in group.beads for channel in member.channels)
            unread = (notice for group in groups for member in group.beads for notice in member.unread)
            with explained_by(list(islice(unread, 1))):
                raise InputError.of("channel_in_no_file", source, name=name, channels=list(known))


def _fit_what_is_left(states: Sequence[GroupState], command: str, jobs: int | None, executor: Executor | None) -> None:
    owners = {state.out.path / state.folder: state for state in states}
    left = [task for state in states if (task := state.task(command))]
    answers = on_executor(executor, fit_group, left) if executor else on_processes(jobs, fit_group, left)
    # Workers that are threads share this process's limit, and each puts back the one that it found.
    with closing(answers), threadpool_limits(1), step("Fitting groups", len(left)) as advance:
        for task, answer in answers:
            owners[task.folder].save(answer)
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
    data_set: int | None = None,
    command: str = "cytobayes.batch(...) in Python",
) -> Batch:
    """Fit each group and channel that a config names, and write the results, `table.csv` and `charts.html` to `out`.

    `config` is a TOML file or its keys. The work goes to `jobs` local processes (by default one for each core), to a
    `concurrent.futures` `executor` or a Dask client, which is left open, or to the Dask `scheduler` at an address.
    Results that are up to date are not fitted again. `data_set` overrides the config's.

    A file or a fit that is refused is listed in `problems`. `InputError` is raised only where nothing can be done.
    """
    if sum(choice is not None for choice in (jobs, executor, scheduler)) > 1:
        raise InputError.of("bad_workers-several", "the options")
    if jobs is not None and not (isinstance(jobs, int) and jobs >= 1):
        raise InputError.of("bad_workers-jobs", "jobs", given=repr(jobs))
    if isinstance(config, Mapping):
        source, settings, warnings = "the config", validate(config, BatchConfig, "the config"), []
    else:
        source, settings, warnings = str(config), read_config(config, BatchConfig), config_warnings([config])
    if data_set is not None:
        chosen = validate({"data_set": data_set}, Config, "the options")
        settings = settings.model_copy(update={"data_set": chosen.data_set})
    settings = _with_one_engine(settings)
    with explained_by(warnings):
        groups, problems = find_groups(settings)
        if not groups:
            raise InputError.of("empty_batch-no_files", source, reasons=_first_reasons(problems))
        _check_channels(groups, settings, source)

    with ExitStack() as stack:
        executor = open_executor(executor, scheduler, stack)
        folder = lock_folder(Path(out).expanduser().absolute(), stack)
        for name in (TABLE, CHARTS):
            folder.check(name)
        states = list(group_states(groups, settings, folder))
        _fit_what_is_left(states, command, jobs, executor)

        problems += [*(one for state in states for one in state.problems()), *missing_channels(states, settings)]
        table = tabulate((row for state in states for row in state.rows()), settings)
        fitted = sum(state.fitted for state in states)
        reused = table["result"].nunique() - fitted
        outcome = Batch(Path(out), table, fitted, reused, list(moves(table)), problems, [*warnings, *notices(table)])
        folder.write(TABLE, _as_csv(table))
        with step("Drawing the charts"):
            page = chart_page(table, outcome.moved, list(map(str, problems)), outcome.notices, settings.drift)
        folder.write(CHARTS, page)
    if table.empty:
        raise InputError.of("empty_batch-no_fits", source, reasons=_first_reasons(problems))
    return outcome
