"""Deciding how much of a stored fit a new command can keep."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from genefactor.errors import StoreError
from genefactor.progress import Listener, Warned
from genefactor.stages.fit.goals import goal_for, stored_ledger
from genefactor.stages.fit.options import ChainLength, FitSettings
from genefactor.stages.fit.plan import pruning_points
from genefactor.store.fit import Ledger
from genefactor.store.sealed import REMEDY, discard
from genefactor.store.windows import Window, has_states, open_draws, read_coordinator, read_states


def resumed_ledger(path: Path, digest: str, settings: FitSettings, listener: Listener) -> Ledger:
    """The ledger to go on from: every chain cut back to its latest sound checkpoint."""
    stored = stored_ledger(path, digest)
    goal = goal_for(path, stored, settings)
    if stored is None:
        discard(path)  # it may hold the square root of other data
        return Ledger(goal, digest, pruning_points(settings), [[]] * settings.chains)
    chains, finished = [], stored.finished
    for chain in stored.chains:
        sound, problem = _sound_windows(path, _leading_to(path, chain, goal.length))
        done = sound[-1].stop if sound else 0
        if problem:
            listener(
                Warned(f"{str(problem).removesuffix(REMEDY)}Sampling again from iteration {done}.")
            )
        if finished and done < finished.length.iterations:
            finished = None
        chains.append(sound)
    return replace(stored, goal=goal, chains=chains, finished=finished)


def _leading_to(path: Path, chain: Sequence[Window], length: ChainLength) -> list[Window]:
    """The windows that a chain of this length would have sampled alike, up to a checkpoint."""
    windows, done = list[Window](), 0
    for window in chain:
        wanted = set(length.kept_in(done, window.stop))
        if window.stop > length.iterations or not wanted <= set(window.draws):
            while windows and not has_states(path, windows[-1]):
                windows.pop()
            break
        windows.append(window)
        done = window.stop
    return windows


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
