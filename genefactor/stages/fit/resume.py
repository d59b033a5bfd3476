"""Deciding how much of a stored fit a new command can keep."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from genefactor.errors import InputError, StoreError
from genefactor.progress import Listener, Warned
from genefactor.settings import FitSettings
from genefactor.stages.fit.plan import pruning_points
from genefactor.store.fit import Ledger, has_windows, read_ledger
from genefactor.store.sealed import REMEDY, discard
from genefactor.store.windows import Window, open_draws, read_coordinator, read_states


def _conflict(ledger: Ledger, digest: str, settings: FitSettings) -> str | None:
    """Why the stored fit cannot go on under these settings, if it cannot."""
    if ledger.digest != digest:
        return "was made from other data, or with other preparation options"
    old, new = asdict(ledger.settings), asdict(settings)
    changed = [name for name in old if old[name] != new[name]]
    if _lengthens(ledger, settings):
        changed = [name for name in changed if name not in ("iterations", "burn_in", "thin")]
    if not changed:
        return None
    return "used " + ", ".join(
        f"--{name.replace('_', '-')} {'(default)' if old[name] is None else old[name]}"
        for name in changed
    )


def _lengthens(ledger: Ledger, settings: FitSettings) -> bool:
    """Whether the chains are to be longer, and want no past draw that they did not keep."""
    old = ledger.settings
    if settings.iterations <= old.iterations or settings.warm_up < old.warm_up:
        return False
    reached = max((chain[-1].stop for chain in ledger.chains if chain), default=0)
    return all(i in old.kept_iterations for i in settings.kept_iterations if i <= reached)


def refuse_conflict(path: Path, digest: str, settings: FitSettings | None) -> None:
    """Raise unless the fit at `path`, if there is one, suits this matrix and these settings."""
    if not has_windows(path):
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
    if not has_windows(path) or not any((stored := read_ledger(path)).chains):
        discard(path)  # it may hold the square root of other data
        return Ledger(settings, digest, pruning_points(settings), [[]] * settings.chains)
    wanted = set(settings.kept_iterations)
    chains = []
    for chain in stored.chains:
        needed = [w if wanted & set(w.draws) else replace(w, draws=()) for w in chain]
        sound, problem = _sound_windows(path, needed)
        if problem:
            done = sound[-1].stop if sound else 0
            listener(
                Warned(f"{str(problem).removesuffix(REMEDY)}Sampling again from iteration {done}.")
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
