"""Where minima compete: many starts on a coarse grid, and the best few on a finer one."""

from __future__ import annotations

from parsob.ground.run import Run
from parsob.ground.starts.droplet_arrays import DropletArrays
from parsob.ground.starts.separations import Separations
from parsob.ground.starts.smooth import SmoothClouds
from parsob.ground.starts.trials import Source, Trials
from parsob.ground.starts.vortex_arrays import VortexArrays
from parsob.minimise.iterate import Iterate
from parsob.solution import StoredField

# Vortices come first: the later starts are given the best pattern of them.
SOURCES: tuple[type[Source], ...] = (VortexArrays, SmoothClouds, Separations, DropletArrays)


class Search:
    def __init__(self, run: Run, unfinished: StoredField | None) -> None:
        self._trials = Trials(run, unfinished)

    def lowest(self) -> Iterate | None:
        """None if the coarse grid holds nothing but spikes."""
        trials = self._trials
        sources = [kind(trials) for kind in SOURCES if kind.applies(trials.run.model)]
        for source in sources:
            source.try_starts()
        return trials.lowest()
