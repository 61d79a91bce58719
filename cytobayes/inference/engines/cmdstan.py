"""The `cmdstan` engine: the Stan programs, compiled once for each user and run through cmdstanpy."""

import contextlib
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import numpy as np

from cytobayes.inference.engines.programs import stan_source
from cytobayes.inference.engines.protocol import STAN_STATISTICS, Draws, Effort, EngineError, Target, z_columns
from cytobayes.locations import cache_folder
from cytobayes.messages import Message
from cytobayes.model.arrays import Floats
from cytobayes.progress import step


def _library() -> tuple[Any, Path]:
    """cmdstanpy, and the CmdStan that it will use."""
    # cmdstanpy looks in these two places; looking first spares its import on the many machines without CmdStan.
    if not os.environ.get("CMDSTAN") and not any(Path("~").expanduser().glob(".cmdstan*/cmdstan-*")):
        raise EngineError(Message("engine_missing-cmdstan"))
    try:
        logging.getLogger("cmdstanpy").addHandler(logging.NullHandler())  # or it prints its own log
        import cmdstanpy

        home = Path(cmdstanpy.cmdstan_path())
    except (ImportError, ValueError) as error:
        raise EngineError(Message("engine_missing-unusable_cmdstan", detail=str(error))) from error
    return cmdstanpy, home


def _release(home: Path) -> tuple[int, ...]:
    for line in (home / "makefile").read_text(errors="replace").splitlines():
        if line.startswith("CMDSTAN_VERSION := "):
            return tuple(int(part) for part in line.split()[-1].split(".")[:2])
    return (0, 0)


@contextlib.contextmanager
def _worker(folder: Path) -> Iterator[ThreadPoolExecutor]:
    """A thread for cmdstanpy, which would wait for its processes. On a stop, those that use `folder` end too."""
    import psutil

    with ThreadPoolExecutor(1) as pool:
        try:
            yield pool
        except BaseException:
            idle = pool.submit(int)
            while not wait([idle], timeout=0.05).done:
                for child in psutil.Process().children():
                    with contextlib.suppress(psutil.Error):
                        if any(folder.name in word for word in child.cmdline()):
                            for process in (*child.children(recursive=True), child):
                                process.kill()
            raise


def _executable(source: str, program: str) -> Path:
    from filelock import FileLock

    cmdstanpy, home = _library()
    flags = home / "make" / "local"
    recipe = repr((source, str(home), _release(home), flags.read_bytes() if flags.exists() else b""))
    cache = cache_folder("cmdstan")
    if cache is None:
        raise EngineError(Message("engine_not_built-no_cache"))
    suffix = ".exe" if os.name == "nt" else ""
    kept = cache / f"{program}-{hashlib.sha256(recipe.encode()).hexdigest()[:16]}{suffix}"
    log = kept.with_suffix(".log")
    with FileLock(kept.with_suffix(".lock")):
        if kept.exists():
            return kept
        # make cannot cope with spaces in a path, which a user's cache often has and the temporary folder seldom does.
        with tempfile.TemporaryDirectory(prefix="cytobayes-") as name, step(f"Compiling {program}.stan (once)"):
            file = Path(name) / f"{program}.stan"
            file.write_text(source, encoding="utf-8")
            try:
                with _worker(Path(name)) as pool:
                    built = pool.submit(cmdstanpy.compile_stan_file, file).result()
            except (ValueError, RuntimeError, OSError) as error:
                log.write_text(str(error), encoding="utf-8")
                key = "engine_not_built-compiler" if os.access(home, os.W_OK) else "engine_not_built-read_only"
                raise EngineError(Message(key, home=str(home), log=str(log))) from error
            Path(shutil.copy2(built, kept.with_suffix(".part"))).replace(kept)
    return kept


class CmdStan:
    name = "cmdstan"

    def version(self) -> str:
        cmdstanpy, home = _library()
        release, needed = _release(home), (2, 27) if cmdstanpy.__version__.startswith("1.") else (2, 37)
        versions = {"release": "{}.{}".format(*release), "cmdstanpy": cmdstanpy.__version__}
        if release < needed:
            raise EngineError(Message("engine_missing-old_cmdstan", needed="{}.{}".format(*needed), **versions))
        return "CmdStan {release}, cmdstanpy {cmdstanpy}".format(**versions)

    def sample(self, target: Target, starts: Floats, effort: Effort, seed: int) -> Draws:
        cmdstanpy, _ = _library()
        try:
            model = cmdstanpy.CmdStanModel(exe_file=_executable(stan_source(target.program), target.program))
            with tempfile.TemporaryDirectory(prefix="cytobayes-") as name, _worker(Path(name)) as pool:
                fit = pool.submit(
                    model.sample,
                    data=dict(target.data),
                    inits=[{"z": start} for start in starts],
                    chains=effort.chains,
                    parallel_chains=effort.cores,
                    iter_warmup=effort.warmup,
                    iter_sampling=effort.draws,
                    adapt_delta=effort.accept,
                    metric="diag_e" if effort.adapt_metric else "unit_e",
                    seed=seed,
                    sig_figs=17,
                    output_dir=name,
                    show_progress=False,
                ).result()
                table, columns = np.swapaxes(fit.draws(), 0, 1), list(fit.column_names)
        except EngineError:
            raise
        except (RuntimeError, ValueError, OSError) as error:
            detail = str(error).strip().splitlines()[0]
            raise EngineError(Message("engine_stopped", library="CmdStan", detail=detail)) from error
        statistics = {ours: table[..., columns.index(theirs)] for ours, theirs in STAN_STATISTICS.items()}
        return Draws(table[..., z_columns(columns, starts.shape[1])], statistics)
