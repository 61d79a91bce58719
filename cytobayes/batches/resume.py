"""One group's account: which of its fits are up to date, which are still to do, and what they gave."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import asdict, replace
from typing import Any

from cytobayes.batches.fit_group import Done, Fitted, Task, explained
from cytobayes.batches.inventory import Group
from cytobayes.batches.outcome import Problem
from cytobayes.batches.readings import Row
from cytobayes.batches.schema import BatchConfig
from cytobayes.batches.store import Store, digest, file_names
from cytobayes.errors import InputError
from cytobayes.io.input_files import relative_path
from cytobayes.version import __version__

_CRASHED = "its worker crashed or was killed. Run the batch again, with fewer --jobs if memory is short."


class Account:
    def __init__(self, group: Group, folder: str, config: BatchConfig, store: Store) -> None:
        self.group, self.folder, self.store = group, folder, store
        self.options = config.for_fit()
        self.special = {
            name: config.for_fit(own) for given, own in config.per_channel.items() if (name := group.channel(given))
        }
        named = tuple(dict.fromkeys(filter(None, map(group.channel, config.channels))))
        self.named = named if config.channels else None
        self.fitted = 0
        self.failure: Problem | None = None

        # A result finds its inputs by their whole paths or by those from its own folder, so one kind must still hold.
        paths = [member.path for member in group.members]
        places = [digest(paths), digest([relative_path(path, store.folder) or path for path in paths])]
        key = digest(__version__, [(m.sha256, m.kind) for m in group.members], self.options.model_dump(mode="json"))
        self.notes: dict[str, Any] = store.recall(folder)
        self.earlier = [fit["file"]["name"] for fit in self.notes.get("fits", {}).values() if "file" in fit]
        if (
            self.notes.get("key") != key
            or not set(places) & set(self.notes["places"])
            or any(problem["unfinished"] for problem in self.notes["refused"])
        ):
            self.notes = {"key": key, "places": places, "shown": None, "refused": [], "fits": {}}
        self.notes["fits"] = {name: fit for name, fit in self.notes["fits"].items() if self._is_current(name, fit)}

    def _key(self, channel: str) -> str:
        return digest(self.special.get(channel, self.options).model_dump(mode="json"))

    def _is_current(self, channel: str, fit: dict[str, Any]) -> bool:
        if fit["key"] != self._key(channel):
            return False
        return self.store.holds(fit["file"]) if "file" in fit else not fit["problem"]["unfinished"]

    @property
    def channels(self) -> Sequence[str] | None:
        """None until the files have shown which channels have bead peaks."""
        return self.notes["shown"] if self.named is None else self.named

    def task(self, command: str) -> Task | None:
        """What is left to do."""
        left = None if self.channels is None else tuple(c for c in self.channels if c not in self.notes["fits"])
        if left == () or self.notes.get("empty"):
            return None
        return Task(self.group, self.options, self.special, left, self.store.folder / self.folder, command, __version__)

    def settle(self, task: Task, done: Done | BaseException) -> None:
        """Write what a worker returned."""
        if isinstance(done, BaseException):
            crashed = isinstance(done, BrokenExecutor) or type(done).__name__ == "KilledWorker"
            self.failure = Problem(f"{self.group.name}: {_CRASHED if crashed else explained(done)}", unfinished=True)
            return
        names = file_names([name for member in self.group.members for name in member.channels])
        for channel, fit in done.fits.items():
            entry: dict[str, Any] = {"key": self._key(channel)}
            if isinstance(fit, Fitted):
                try:
                    entry |= {"file": self.store.write(f"{self.folder}/{names[channel]}.nc", fit.content)}
                    entry |= {"rows": fit.rows, "unused": dict(fit.unused)}
                    self.fitted += 1
                except InputError as error:
                    fit = Problem(str(error), unfinished=True)
            self.notes["fits"][channel] = entry | ({"problem": asdict(fit)} if isinstance(fit, Problem) else {})
        if task.channels is None:
            self.notes["shown"] = done.shown
        self.notes["refused"] = [asdict(problem) for problem in done.refused]
        # Where the gate refused every file, no channel is worth another try.
        self.notes["empty"] = task.channels is not None and not done.fits
        for channel in set(self.channels or ()) | (set(names) if self.named is None else set()):
            name = f"{self.folder}/{names[channel]}.nc"
            if name in self.earlier and "file" not in self.notes["fits"].get(channel, {}):
                self.store.discard(name)
        self.store.remember(self.folder, self.notes)

    def _fits(self) -> Iterator[tuple[str, dict[str, Any]]]:
        return ((name, self.notes["fits"][name]) for name in self.channels or () if name in self.notes["fits"])

    def rows(self) -> Iterator[Row]:
        place = {"instrument": self.group.instrument, "group": self.group.name, "acquired": self.group.acquired}
        for channel, fit in self._fits():
            for row in fit.get("rows", ()):
                yield {**place, "channel": channel, "result": fit["file"]["name"], **row}

    def problems(self) -> Iterator[Problem]:
        found = [Problem(**problem) for problem in self.notes["refused"]] + [self.failure] * bool(self.failure)
        failed = [Problem(**fit["problem"] | {"channel": name}) for name, fit in self._fits() if "problem" in fit]
        unused = [fit["unused"] for _, fit in self._fits() if "unused" in fit]
        if len(failed) > 1 and not unused and len({problem.message for problem in failed}) == 1:
            failed = [replace(failed[0], channel=None)]  # the fault is the file's
        found += failed
        for path, reason in unused[0].items() if unused else ():
            if all(path in others for others in unused):
                found.append(Problem(f"{path}: no fit of its group could use it: {reason}.", path))
        return (replace(one, instrument=self.group.instrument, group=self.group.name) for one in found if one)


def open_accounts(groups: Sequence[Group], config: BatchConfig, store: Store) -> list[Account]:
    by_instrument: dict[str, list[Group]] = defaultdict(list)
    for group in groups:
        by_instrument[group.instrument].append(group)
    accounts = []
    for instrument, folder in file_names(list(by_instrument)).items():
        stems = {group.name: re.sub(r"(?i)\.(fcs|lmd)$", "", group.name) for group in by_instrument[instrument]}
        counts = Counter(stems.values())
        stems = {name: stem if counts[stem] == 1 else name for name, stem in stems.items()}
        names = file_names(list(stems.values()))
        accounts += [
            Account(group, f"results/{folder}/{names[stems[group.name]]}", config, store)
            for group in by_instrument[instrument]
        ]
    return accounts


def absences(accounts: Sequence[Account], config: BatchConfig) -> Iterator[Problem]:
    """Channels that an instrument has on other days, and not on this one: a dead detector must not just drop out."""
    days = Counter(account.group.instrument for account in accounts if account.channels)
    seen = Counter((a.group.instrument, name) for a in accounts for name in _offered(a, config))
    for account in accounts:
        group, offered = account.group, _offered(account, config)
        if config.channels and not any(instrument == group.instrument for instrument, _ in seen):
            message = f"{group.beads[0].path}: it has none of the channels that the config names."
            yield Problem(message, str(group.beads[0].path), group.instrument, group.name)
        for (instrument, name), count in seen.items():
            if instrument != group.instrument or name in offered:
                continue
            if config.channels:
                message = "its files have no such channel, though this instrument's other files do."
            elif offered and 2 * count >= days[instrument] and count > 1:
                message = "it shows no bead peaks, though it does on most days. Check the laser and the detector."
            else:
                continue
            yield Problem(message, None, instrument, group.name, name)


def _offered(account: Account, config: BatchConfig) -> Sequence[str]:
    return [name for name in config.channels if account.group.channel(name)] or account.channels or ()
