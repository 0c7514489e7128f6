"""Draws from the posterior, by emcee (Foreman-Mackey et al., 2013), judged by R-hat and the effective size.

Half the proposals are differential evolution, which follows ridges. The others come from a Student distribution that
was fitted during the warm-up, and forget the current point at once. Two ensembles run apart, since the walkers of one
are not independent, and could agree on the wrong thing.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ocp.formulas.expression import Expr
from ocp.formulas.numeric import Array
from ocp.studies.fitting.intervals.targets import formula_values
from ocp.studies.fitting.likelihood.likelihood import Likelihood, Point
from ocp.studies.fitting.likelihood.unknowns import Unknowns

# The thresholds of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
MOST_R_HAT, LEAST_EFFECTIVE_SIZE = 1.01, 400
# Sampling aims for at least this effective size, which puts a 2.5 % quantile within about 2 % of the interval's width.
EFFECTIVE_SIZE = 1_000
ENSEMBLES, LEAST_WALKERS = 2, 8
WARM_UPS, WARM_UP_STEPS, BATCH_STEPS, MOST_STEPS = 3, 50, 100, 6_000
# The Student proposal's degrees of freedom. Its tails must be heavier than the posterior's.
FREEDOM = 5
# The integrator's error in a log-likelihood changes a density by this share at most.
ACCURACY = 3e-3


@dataclass(frozen=True)
class Quantiles:
    """The 2.5 %, 50 % and 97.5 % quantiles of the whole chain, and the smaller of its bulk and tail effective sizes."""

    low: float
    median: float
    high: float
    r_hat: float
    effective_size: float


@dataclass(frozen=True, eq=False)
class Sample:
    """`z` is (draw, unknown). `quantiles` has the formulas too, but only the unknowns decide on convergence."""

    z: Array
    quantiles: dict[str, Quantiles]
    r_hat: float
    effective_size: float
    steps: int
    walkers: int

    @property
    def converged(self) -> bool:
        return self.r_hat <= MOST_R_HAT and self.effective_size >= LEAST_EFFECTIVE_SIZE


def sample(
    likelihood: Likelihood,
    plausible: Sequence[Point],
    formulas: Mapping[str, Expr],
    count: int,
    random: np.random.Generator,
    progress: Callable[[int, int], None] | None = None,
) -> Sample:
    """`count` draws. The walkers start among the `plausible` points, the first of which is the maximum."""
    unknowns, wanted = likelihood.unknowns, max(count, EFFECTIVE_SIZE)
    density = _log_posterior(likelihood, likelihood.tolerance_for(plausible[0], ACCURACY))
    walkers = max(LEAST_WALKERS, 2 * len(unknowns) + 2)
    ensembles = [
        _warmed_up(density, _first_positions(density, plausible, unknowns, walkers, random), random)
        for _ in range(ENSEMBLES)
    ]
    steps, most_steps = 0, max(MOST_STEPS, 20 * count // (ENSEMBLES * walkers))
    while True:
        batch = max(BATCH_STEPS, steps // 4)
        for index, (sampler, state) in enumerate(ensembles):
            ensembles[index] = sampler, sampler.run_mcmc(state, batch, skip_initial_state_check=True)
        steps += batch
        chains = np.concatenate([sampler.get_chain() for sampler, _ in ensembles], axis=1)
        r_hats, sizes = np.array([diagnostics(chain) for chain in chains.T]).T
        if progress:
            progress(int(min(sizes.min(), wanted)), wanted)
        if (r_hats.max() <= MOST_R_HAT and sizes.min() >= wanted) or steps >= most_steps:
            break
    flat = chains.transpose(1, 0, 2).reshape(-1, len(unknowns))
    values = [*unknowns.values(flat).T, *formula_values(list(formulas.values()), unknowns, flat)]
    quantiles = {
        name: _quantiles(row.reshape(-1, steps)) for name, row in zip([*unknowns.names, *formulas], values, strict=True)
    }
    # Evenly along each chain, and then shuffled, so that the first rows are a fair sample too.
    kept = random.permutation(((np.arange(count) + 0.5) * len(flat) / count).astype(int))
    return Sample(flat[kept], quantiles, float(r_hats.max()), float(sizes.min()), steps, ENSEMBLES * walkers)


def diagnostics(chains: Array) -> tuple[float, float]:
    """The rank-normalised split R-hat and the effective size, for chains as (chain, step)."""
    from arviz_stats.base import array_stats

    if not np.isfinite(chains).all() or not np.ptp(chains, axis=1).any():
        return np.inf, 0.0
    with np.errstate(all="ignore"):
        sizes = [array_stats.ess(chains, method="bulk"), array_stats.ess(chains, method="tail", prob=(0.025, 0.975))]
        r_hat = array_stats.rhat(chains)
    return float(np.nan_to_num(r_hat, nan=np.inf)), float(np.nan_to_num(np.min(sizes)))


def _quantiles(chains: Array) -> Quantiles:
    with np.errstate(all="ignore"):
        low, median, high = np.quantile(chains, [0.025, 0.5, 0.975]).tolist()
    return Quantiles(low, median, high, *diagnostics(chains))


def _log_posterior(likelihood: Likelihood, tolerance: float) -> Callable[[Array], Array]:
    """The log density of z, as (walker, unknown), up to a constant."""
    unknowns = likelihood.unknowns
    priors = {i: q.distribution.frozen() for i, q in enumerate(unknowns.quantities) if q.distribution}
    # A prior that is uniform on the logarithm is flat in z. Any other is a density of the value.
    of_value = (unknowns.low <= 0) | np.isin(np.arange(len(unknowns)), list(priors))

    def density(z: Array) -> Array:
        within = unknowns.box.clip(z)
        values, found = unknowns.values(within), np.log(unknowns.slopes(within))[:, of_value].sum(axis=1)
        for index, prior in priors.items():
            found += prior.logpdf(values[:, index])
        possible = (within == z).all(axis=1) & np.isfinite(found)
        found[possible] -= [likelihood.value(point, tolerance) for point in z[possible]]
        return np.where(possible, found, -np.inf)

    return density


def _first_positions(
    density: Callable[[Array], Array], plausible: Sequence[Point], unknowns: Unknowns, count: int, random: Any
) -> Array:
    """Points of the profiles, each moved at random by about a standard error. That is wider than the posterior."""
    positions = []
    for index in random.integers(len(plausible), size=count):
        point = plausible[index]
        move = random.multivariate_normal(np.zeros(len(point.z)), point.covariance(reach=1.0), check_valid="ignore")
        # A move across a bound is turned back there.
        trials = (2 * unknowns.box.clip(z) - z for z in (point.z + move * (-0.5) ** n for n in range(30)))
        positions.append(next((z for z in trials if np.isfinite(density(z[None])[0])), point.z))
    return np.array(positions)


def _warmed_up(density: Callable[[Array], Array], positions: Array, random: np.random.Generator) -> tuple[Any, Any]:
    """A sampler whose proposals are now fixed, and the state from which it goes on."""
    import emcee

    def sampler_like(points: Array) -> Any:
        spread = np.atleast_2d(np.cov(points.T))
        factor = np.linalg.cholesky(spread + np.diag(1e-10 * np.diag(spread) + 1e-24))
        student = emcee.moves.MHMove(partial(_student_proposal, points.mean(axis=0), factor))
        moves = [(student, 0.5), (emcee.moves.DEMove(), 0.45), (emcee.moves.DEMove(gamma0=1.0), 0.05)]
        sampler = emcee.EnsembleSampler(*positions.shape, density, moves=moves, vectorize=True)
        sampler.random_state = np.random.RandomState(random.integers(2**32, dtype=np.uint32)).get_state()
        return sampler

    sampler, state = sampler_like(positions), positions
    for _ in range(WARM_UPS):
        steps = WARM_UP_STEPS * max(1, positions.shape[1] // 3)
        last = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        sampler, state = sampler_like(sampler.get_chain(flat=True, discard=steps // 4)), last.coords
    return sampler, state


def _student_proposal(centre: Array, factor: Array, current: Array, random: Any) -> tuple[Array, Array]:
    """New points that do not depend on the `current` ones, and the log of Hastings's ratio for each."""

    def log_density(points: Array) -> Array:
        distances = (np.linalg.solve(factor, (points - centre).T) ** 2).sum(axis=0)
        return -(FREEDOM + len(centre)) / 2 * np.log1p(distances / FREEDOM)

    widths = np.sqrt(FREEDOM / random.chisquare(FREEDOM, (len(current), 1)))
    proposed = centre + widths * (random.standard_normal(current.shape) @ factor.T)
    return proposed, log_density(current) - log_density(proposed)
