"""Starts with no pattern in the density: one cloud, with each texture that a spinor may have."""

from __future__ import annotations

from functools import partial

from parsob.ground.starts import guesses, phases
from parsob.ground.starts.trials import Source


class SmoothClouds(Source):
    def try_starts(self) -> None:
        trials, model = self.trials, self.run.model
        if model.spin is not None:
            cloud = guesses.compact if model.is_attractive else guesses.thomas_fermi
            fills = {}
            for name, texture in phases.textures(model, trials.grids[0]):
                dress = partial(phases.dress, texture=texture)
                fills[name] = trials.shaped(dress, trials.winding, cloud=cloud)
            trials.attempt_all(fills)
            return
        if not model.frame_rotation:  # else it is the start without vortices
            trials.attempt("Thomas-Fermi", trials.shaped())
        if model.is_attractive:
            trials.attempt("Gaussian", guesses.compact)
