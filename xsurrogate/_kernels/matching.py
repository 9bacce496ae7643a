"""Iterations that give noise the subband energies of a map."""

from typing import Any, NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import inner, kernel
from xsurrogate._kernels.banded import run
from xsurrogate._kernels.lanes import LANES, load, store
from xsurrogate._kernels.wavelet import (
    COARSE_LEVELS,
    ORIENTATIONS,
    WaveletPlan,
    analyse,
    synthesise,
)

#: Cheap passes over the coarse levels within each accelerated iteration.
_COARSE_PASSES = 3
#: Over-relaxation multiplies a gain by at most this, or its inverse.
_LARGEST_BOOST = np.float32(1.6)
_TINY = np.float32(1e-30)


class Target(NamedTuple):
    """The energies to reach, as (level, orientation), and how they are measured."""

    energies: Array
    weights: Array
    isotropic: bool


@kernel
def match_energies(
    plan: WaveletPlan, workspace: Array, target: Target, iterations: int, accelerate: bool
) -> None:
    """Iterate the images in the workspace towards the target.

    The plain iteration scales each subband by √(target / measured). The transform is
    redundant, so only part of each change survives the trip back to the map. The
    accelerated one overshoots to make up for that, and gives extra passes to the
    coarse levels, which converge slowest and cost least.
    """
    depth = len(plan.levels)
    gains = np.empty((depth, ORIENTATIONS, LANES), np.float32)
    momentum = np.empty((depth, ORIENTATIONS, LANES), np.float32)
    momentum.fill(1)
    copies = np.empty((3, 1, plan.coarse_image[1] * plan.coarse_image[2]), np.float32)
    fine = depth - COARSE_LEVELS if accelerate and depth > COARSE_LEVELS else depth
    # A literal 0 would have every step compiled a second time.
    top: Any = np.intp(0)
    for iteration in range(iterations):
        # The first change is large and nearly complete; overshooting it does harm.
        boost = accelerate and iteration > 0
        stop = fine if boost else depth
        analyse(plan, top, stop, workspace, target.weights, gains)
        if stop < depth:
            _match_coarse_levels(plan, workspace, target, gains, momentum, copies)
        energies_to_gains(target, top, stop, gains)
        if boost:
            _overshoot(top, stop, gains, momentum)
        synthesise(plan, top, stop, workspace, gains)


@kernel
def energies_to_gains(target: Target, first: int, stop: int, energies: Array) -> None:
    """Replace measured energies by the gains that would bring them to the target."""
    for level in range(first, stop):
        for lane in range(LANES if target.isotropic else 0):
            total = np.float32(0)
            for orientation in range(ORIENTATIONS):
                total += energies[level, orientation, lane]
            for orientation in range(ORIENTATIONS):
                energies[level, orientation, lane] = total
        whole = target.energies[level, 0]
        for orientation in range(1, ORIENTATIONS):
            whole += target.energies[level, orientation]
        for orientation in range(ORIENTATIONS):
            wanted = whole if target.isotropic else target.energies[level, orientation]
            band = energies[level, orientation]
            for lane in range(LANES):
                band[lane] = np.sqrt((wanted + _TINY) / (band[lane] + _TINY))


@inner
def _overshoot(first: int, stop: int, gains: Array, momentum: Array) -> None:
    """Multiply each gain by itself and by the 3/8 power of the gain before it."""
    gain, previous = gains[first:stop].reshape(-1), momentum[first:stop].reshape(-1)
    for i in range(len(gain)):
        quarter = np.sqrt(np.sqrt(previous[i]))
        boost = gain[i] * quarter * np.sqrt(quarter)
        gain[i] *= min(max(boost, np.float32(1) / _LARGEST_BOOST), _LARGEST_BOOST)
        previous[i] = gain[i]


@inner
def _match_coarse_levels(
    plan: WaveletPlan,
    workspace: Array,
    target: Target,
    gains: Array,
    momentum: Array,
    copies: Array,
) -> None:
    """Iterate on the small low-pass image that the coarse levels split.

    `plan.round_trip` predicts what a change to that image becomes on the way to the
    map and back, so the fine levels need not be visited.
    """
    depth = len(plan.levels)
    first = depth - COARSE_LEVELS
    start, rows, width, stride = plan.coarse_image
    original, before, change = copies[0, 0], copies[1, 0], copies[2, 0]
    change.fill(0)
    for coarse_pass in range(_COARSE_PASSES):
        for row in range(rows):
            for column in range(0, width, LANES):
                at, i = start + row * stride + column, row * width + column
                if coarse_pass == 0:
                    store(original, i, load(workspace, at))
                else:
                    store(workspace, at, load(original, i) + load(workspace, at))
                store(before, i, load(workspace, at))
        analyse(plan, first, depth, workspace, target.weights, gains)
        energies_to_gains(target, first, depth, gains)
        _overshoot(first, depth, gains, momentum)
        synthesise(plan, first, depth, workspace, gains)
        last = coarse_pass == _COARSE_PASSES - 1
        for row in range(rows):
            for column in range(0, width, LANES):
                at, i = start + row * stride + column, row * width + column
                total = load(change, i) + load(workspace, at) - load(before, i)
                store(change, i, total)
                store(workspace, at, load(original, i) + total if last else total)
        if not last:
            run(plan.program, plan.round_trip[0], plan.round_trip[1], workspace)
