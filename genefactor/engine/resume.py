"""Deciding how much of a stored fit a new command can keep."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from genefactor.engine.plan import pruning_points
from genefactor.errors import InputError, StoreError
from genefactor.progress import Listener, Warned
from genefactor.settings import FitSettings
from genefactor.store.fit import Ledger, read_ledger
from genefactor.store.windows import Window, open_draws, read_coordinator, read_states


def _conflict(ledger: Ledger, digest: str, settings: FitSettings) -> str | None:
    """Why the stored fit cannot go on under these settings, if it cannot."""
    if ledger.digest != digest:
        return "was made from other data, or with other preparation options"
    old, new = asdict(ledger.settings), asdict(settings)
    changed = [name for name in old if old[name] != new[name] and name != "iterations"]
    reached = max((chain[-1].stop for chain in ledger.chains if chain), default=0)
    if settings.iterations != ledger.settings.iterations:
        wanted = {iteration for iteration in settings.kept_iterations if iteration <= reached}
        stored = wanted <= set(ledger.settings.kept_iterations)
        if settings.iterations < ledger.settings.iterations or not stored:
            changed.append("iterations")
    if not changed:
        return None
    return "used " + ", ".join(
        f"--{name.replace('_', '-')} {'(default)' if old[name] is None else old[name]}"
        for name in changed
    )


def refuse_conflict(path: Path, digest: str, settings: FitSettings | None) -> None:
    """Raise unless the fit at `path`, if there is one, suits this matrix and these settings."""
    if not (path / "zarr.json").exists():
        return
    ledger = read_ledger(path)
    if any(ledger.chains) and (why := _conflict(ledger, digest, settings or ledger.settings)):
        raise InputError(
            f"{path} holds a fit that {why}. Repeat the same input and options to keep it, add "
            "--overwrite to discard it, or choose another output folder."
        )


def resumed_ledger(path: Path, digest: str, settings: FitSettings, listener: Listener) -> Ledger:
    """The ledger to go on from: every chain cut back to its latest sound checkpoint."""
    refuse_conflict(path, digest, settings)
    if not (path / "zarr.json").exists() or not any((stored := read_ledger(path)).chains):
        return Ledger(settings, digest, pruning_points(settings), [[]] * settings.chains)
    wanted = set(settings.kept_iterations)
    chains = []
    for chain in stored.chains:
        needed = [w if wanted & set(w.draws) else replace(w, draws=()) for w in chain]
        sound, problem = _sound_windows(path, needed)
        if problem:
            done = sound[-1].stop if sound else 0
            listener(
                Warned(f"{str(problem).split('. ')[0]}. Sampling again from iteration {done}.")
            )
        chains.append(sound)
    return replace(stored, settings=settings, chains=chains)


def _sound_windows(path: Path, chain: Sequence[Window]) -> tuple[list[Window], StoreError | None]:
    sound, problem = [], None
    try:
        for window in chain:
            read_coordinator(path, window)
            for stored in open_draws(path, window) if window.draws else ():
                for genes in stored.chunks():
                    stored.read(genes)
            sound.append(window)
    except StoreError as error:
        problem = error
    while sound:
        try:
            for _ in read_states(path, sound[-1], range(sound[-1].parts[-1])):
                pass
            break
        except StoreError as error:
            problem = problem or error
            sound.pop()
    return sound, problem
