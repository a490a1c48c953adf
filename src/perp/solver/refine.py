"""Find a mesh that resolves the tail: solve, cut the panels that fail, move the ends, repeat."""

from __future__ import annotations

import numpy as np

from perp.arrays import Floats, Mask
from perp.solver.landmarks import FARTHEST, body, corners, first_mesh
from perp.solver.mesh import Mesh, far_unit
from perp.solver.rules import Rule
from perp.solver.trial import Problem, Trial, first_shape

_MOST_ROUNDS = 40
_MOST_NODES = 1500  # for one state; with more states, fewer, to keep to:
_MOST_ENTRIES = 2.5e7  # in all the states' matrices
_MOST_NODES_WITH_HORIZON = 2600  # which needs no linear solve
_MOST_NODES_IF_DISCRETE = 700  # where nothing smooths the tail, more would seldom help
_NARROWEST = 1e-12  # a panel's width, relative to its gaps
_CORNERS_AT_ONCE = 3  # that one panel takes as new anchors
_STEP_NOISE = 1e-13  # the relative rounding error that each step of a path can leave in a tail
_NOISE_SHARE = 1e-5  # about what an unresolved panel's error does to the others
_COSTLY_NODES, _GOOD_ENOUGH = 700, 3e-7  # from this size on, a mesh settles for this error
_PATIENCE = 3  # rounds in which more and more panels may fail without the errors falling fast
_FEW_FAILURES = 12  # a handful of singular points, as against roughness everywhere


def refine(problem: Problem, rule: Rule, earlier: Trial | None) -> Trial | None:
    """The last trial, which may miss the tolerance; None if even the first is too large."""
    analysis, chain = problem.analysis, problem.analysis.chain
    most = _MOST_NODES_WITH_HORIZON if chain.horizon else _MOST_NODES
    if all(law.discrete for step in chain.steps for law in step.laws):
        most = _MOST_NODES_IF_DISCRETE
    most = int(min(most, np.sqrt(_MOST_ENTRIES / chain.size)))
    if earlier is None:
        mesh = first_mesh(analysis, problem.absorbing, problem.tolerance, problem.depth)
        if mesh.size * rule.order > most and chain.horizon is not None:
            return None
        trial = Trial(problem, mesh, first_shape(analysis, mesh, *body(analysis)[:2]), rule)
    else:
        trial = Trial(problem, earlier.mesh, earlier.shape_on(earlier.mesh), rule)
    candidates, history = None, []
    for _ in range(_MOST_ROUNDS):
        if not np.isfinite(trial.errors).all():
            break
        failed = _failed(trial)
        if candidates is None and failed.any():
            candidates = corners(chain, problem.absorbing)
        history.append(
            (int(failed.sum()), float(np.median(trial.errors[failed])) if failed.any() else 0)
        )
        mesh = _with_ends(trial, _cut(trial, failed, candidates))
        if np.array_equal(mesh.edges, trial.mesh.edges) or _rough(history):
            break
        costly = mesh.size * rule.order * chain.size**0.25 > _COSTLY_NODES
        enough = (
            costly and trial.errors.max() < _GOOD_ENOUGH and mesh.edges[-1] <= trial.mesh.edges[-1]
        )
        if enough or mesh.size * rule.order > most:
            break
        trial = Trial(problem, mesh, trial.shape_on(mesh), rule)
    return trial


def _failed(trial: Trial) -> Mask:
    """The panels to cut. A large error sends noise into other panels, so those wait their turn."""
    mesh = trial.mesh
    wide = np.diff(mesh.edges) > np.maximum(_NARROWEST * np.abs(mesh.near), 1 / FARTHEST)
    worst = min(np.max(trial.errors * mesh.share, where=wide, initial=0), 1e-2)
    return wide & (trial.errors > max(trial.problem.tolerance, _NOISE_SHARE * worst))


def _rough(history: list[tuple[int, float]]) -> bool:
    """Whether failures multiply while their errors barely fall, as on a staircase or a fractal."""
    if len(history) <= _PATIENCE:
        return False
    counts, errors = np.array(history[-_PATIENCE - 1 :]).T
    spreading = np.all(counts[1:] >= 1.25 * counts[:-1]) and counts[-1] > 3 * _FEW_FAILURES
    return bool(spreading and errors[-1] > errors[0] / 100)


def _cut(trial: Trial, failed: Mask, candidates: Floats | None) -> Mesh:
    mesh, tolerance = trial.mesh, trial.problem.tolerance
    # Halving a panel cuts the error of a smooth tail by about 2**order.
    needed = (np.maximum(trial.errors, tolerance) / tolerance) ** (1 / (trial.order - 2))
    parts = np.where(failed, np.clip(np.ceil(needed), 2, 3), 1).astype(np.int64)
    edges, anchors = [mesh.edges], [mesh.anchors]
    for panel in np.flatnonzero(failed).tolist():
        low, high = mesh.edges[panel : panel + 2]
        assert candidates is not None
        clear = 1e-11 * np.abs(candidates)
        inside = candidates[(candidates >= low - clear) & (candidates <= high + clear)]
        inside = inside[~np.isin(inside, mesh.anchors)][:_CORNERS_AT_ONCE]
        if inside.size:
            anchors.append(inside)
            parts[panel] = 1
        elif mesh.touching[panel] and not (low in mesh.anchors and high in mesh.anchors):
            # A pole needs a panel far smaller than the last, and more so each time that it fails.
            width, near = high - low, mesh.near[panel]
            shrink = np.clip(np.log(max(abs(near), mesh.unit) / width) - 1, 1.2, 30)
            inner = max(width * np.exp(-shrink), _NARROWEST / 2 * abs(near))
            edges.append(np.array([near + mesh.direction[panel] * inner]))
            parts[panel] = 1
    cuts, known = np.concatenate([*edges, mesh.cuts(parts)[0]]), np.unique(np.concatenate(anchors))
    # An edge within rounding of an anchor would leave a panel of no width.
    crowded = np.any(np.abs(cuts[:, None] - known) <= _NARROWEST / 4 * np.abs(known), axis=1)
    within = known[
        (known >= mesh.edges[0] - 1e-11 * abs(mesh.edges[0]))
        & (known <= mesh.edges[-1] + 1e-11 * abs(mesh.edges[-1]))
    ]
    return Mesh(np.union1d(cuts[~crowded], within), known, mesh.unit)


def _with_ends(trial: Trial, mesh: Mesh) -> Mesh:
    """Extend the mesh until the tail beyond is known, and drop panels where it is negligible."""
    problem, old, edges = trial.problem, trial.mesh, mesh.edges
    starts = trial.outline[1:, :, :, 0].max(axis=(0, 1))
    deep = np.flatnonzero(starts <= problem.negligible)
    if deep.size:
        # One panel stays beyond, to keep what is assumed at the very end away from the rest.
        last = old.edges[deep[0] + 1]
        edges = edges[edges <= last] if deep[0] < old.size - 3 else edges
    elif not settled(trial) and edges[-1] < FARTHEST:
        index, unit = problem.analysis.index, far_unit(old)
        still = trial.outline[1:, :, -1, -1] - problem.negligible
        slopes = np.maximum(trial.top_slopes[1:], min(index, 1))
        needed = float(np.max(np.maximum(still, 0) / slopes))
        so_far = np.log1p(unit / problem.analysis.scale)
        if slopes.max() > 1.3 * index or slopes.min() < index / 1.3:  # the slope is still changing
            needed = min(needed, max(2, so_far if index < np.inf else so_far / 2))
        needed = min(needed, 3 * max(so_far, 10))
        buffer = max(min(5 / slopes.min(), 2), needed / 4)
        spans = np.append(
            needed * np.array([0.2, 0.5, 1] if needed > buffer else []), needed + buffer
        )
        more = np.minimum(edges[-1] + unit * np.expm1(np.minimum(spans, 100)), FARTHEST)
        edges = np.union1d(edges, more)
    if shortfall_below(trial) > problem.tolerance / 10 and edges[0] > -FARTHEST:
        so_far = max(np.log1p(-edges[0] / problem.analysis.scale), 1.5)
        more = edges[0] * np.exp(min(so_far, 60) * np.array([0.4, 1]))
        edges = np.union1d(edges, np.maximum(more, -FARTHEST))
    return Mesh(edges, mesh.anchors, mesh.unit)


def settled(trial: Trial) -> bool:
    """Whether every tail has become Theorem 1's power, as nearly as rounding lets one tell."""
    noise = _STEP_NOISE * trial.problem.analysis.memory
    return bool(departures(trial).max() <= max(trial.problem.tolerance, min(noise, 1e-6)))


def departures(trial: Trial) -> Floats:
    """How far each state's tail can yet move from Theorem 1's power, beyond the end of the mesh."""
    analysis, mesh = trial.problem.analysis, trial.mesh
    unknown = np.full(analysis.chain.size, np.inf)
    if analysis.kesten is None or mesh.size < 3 or mesh.edges[-3] <= 0:
        return unknown
    gaps, tails = mesh.nodes(trial.order)[-2:], trial.answer[:, -2:]
    logs = np.log(np.maximum(tails, 1e-300)) + trial.logs[-1, :, -2:]
    change = np.ptp(logs + analysis.index * np.log(gaps / gaps[-1, -1]), axis=(1, 2))
    # The next term of the tail is smaller by 1/z, or by the margin of a reward's own tail. A first
    # step's discount counts as such a reward; the others' do not, since the root allows for them.
    chain, rate = analysis.chain, np.ones(len(change))
    laws = [law for step in chain.steps for law in step.laws]
    limits = [law.term_limit for law in laws if np.any(law.bounds[1:, 0] < law.bounds[1:, 1])]
    rate[:] = min(min(limits, default=np.inf) - analysis.index, 1)
    if chain.size > chain.recurrent + 1:
        rate[chain.start] = min(analysis.term_limit - analysis.index, 1)
    return change / np.minimum(rate * np.log(gaps[-1, -1] / gaps[0, 0]) / 2, 1)


def shortfall_below(trial: Trial) -> float:
    """How wrong the tails can be below the lower end of the mesh, where they tend to 1."""
    mesh = trial.mesh
    if trial.problem.absorbing:
        return 0.0
    # The end itself is held near 1 by that very assumption, so look well inside it.
    analysis = trial.problem.analysis
    scale = min(analysis.scale, -mesh.edges[0] / 4)
    inside = -scale * (-mesh.edges[0] / scale) ** 0.8
    panel = max(int(np.searchsorted(mesh.edges, inside)) - 1, 0)
    every = [trial.answer, *(s.tails[-1].reshape(trial.answer.shape) for s in trial.snapshots)]
    missing = 1 - np.array(every)[:, :, : panel + 1] * np.exp(trial.logs[-1, :, : panel + 1])
    doubt = float(missing.max())
    if np.isfinite(power := trial.problem.reach.below) and mesh.edges[panel + 1] < 0:
        # What is missing goes on as a power, so only its departure from that is in doubt.
        gaps = mesh.nodes(trial.order)[: panel + 1]
        change = np.ptp(missing[0] * (gaps / gaps[-1, -1]) ** power, axis=(1, 2)).max()
        doubt = min(doubt, 4 * float(change) / min(np.log(gaps[0, 0] / gaps[-1, -1]) / 2, 1))
    return max(doubt - _STEP_NOISE * max(analysis.memory, 100), 0)
