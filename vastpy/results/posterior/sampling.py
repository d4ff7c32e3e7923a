"""From a fit to its sampled posterior."""

import logging
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from vastpy import progress
from vastpy.errors import FitError, InputError, listed
from vastpy.fitting.sampling.centre import find_centre
from vastpy.fitting.sampling.chains import Draws, run_chains
from vastpy.fitting.sampling.propriety import notes_on_limits, stand_ins
from vastpy.fitting.sampling.space import SamplingSpace
from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace import judging
from vastpy.laplace.nuts import Chains, Sampling, require_sampler
from vastpy.laplace.posterior import FixedEffects
from vastpy.laplace.runtime import running_on
from vastpy.laplace.solvers.traced import TracedSolver
from vastpy.model.build.built import Built
from vastpy.model.inputs.places import with_periods
from vastpy.model.parameters.blocks import Anisotropy, Section
from vastpy.notes import Note, announce, first_failure, ranked
from vastpy.results.fitted import Fitted
from vastpy.results.posterior.index import beside_laplace, index_draws
from vastpy.results.posterior.result import SampledPosterior
from vastpy.results.storage.saved_fit import confirm_likelihood

USUAL = Sampling(draws=1500, warmup=300)
_SLOW = 0.05  # effective draws for each one taken

_log = logging.getLogger("vastpy")


@progress.task("Sampling")
def sample_posterior(fit: Fitted, plan: Sampling) -> SampledPosterior:
    require_sampler()
    if not fit.record.converged:
        raise FitError(
            "Sampling starts from the Laplace fit, which did not converge. Mend what its notes name, or give "
            "those parameters priors, and fit again."
        )
    with running_on(fit.device):
        confirm_likelihood(fit.built, fit.record)
        model = _as_sampled(fit)
        built, record, search = model.built, model.record, SearchSpace(model.built)
        _refuse_too_large(model, plan)
        wide = stand_ins(built, record, search)
        announce(wide.notes)
        space = SamplingSpace(built, record, built.restrictions.priors | wide.priors, search.units)
        if len(space.start) != len(search.start):
            raise AssertionError("a kind of parameter is estimated, but has no place in the sampling space")
        if not len(space.start):
            raise InputError(
                "Every parameter is fixed, so there is none to sample. Free one, or use fit.draws()."
            )
        _log.info("Sampling %d parameters and %s random effects", len(space.start), f"{built.latents.size:,}")
        draws = run_chains(built.problem, space, find_centre(built.problem, space), plan)
    priors = space.assumed | {name: str(prior) for name, prior in built.restrictions.priors.items()}
    priors |= {name: f"{prior}, standing in for a flat prior" for name, prior in wide.priors.items()}
    return _summarised(fit, model, draws, priors, wide.notes, plan)


def _as_sampled(fit: Fitted) -> Fitted:
    """REML has the same posterior with its coefficients as parameters. Some solvers cannot be traced."""
    old, record = fit.built, fit.record
    if not old.inputs.reml and isinstance(old.problem.solver, TracedSolver):
        return fit
    solver = old.solver.replace("cholmod", "auto")
    built = Built(replace(old.inputs, reml=False), solver, old.max_memory, apart=False)
    places, fixed = old.parameters.places_of(built.parameters.names), record.fixed
    # The integrated coefficients are the last effects.
    u = record.u[: built.latents.size] * bool(built.latents.series)
    fixed = FixedEffects(fixed.psi[places], fixed.root[places], fixed.flat[places])
    return Fitted(built, replace(record, fixed=fixed, u=u, loaded_from=None), fit.device)


def _refuse_too_large(fit: Fitted, plan: Sampling) -> None:
    latents, count = fit.built.latents, plan.chains * plan.draws
    needed = 4e-9 * count * (latents.size + latents.n_nodes + 8 * len(fit.record.fixed.psi))
    if needed > fit.built.max_memory / 2:
        raise InputError(
            f"{count:,} draws of {latents.size:,} random effects would take {needed:,.1f} GB. "
            "Ask for fewer draws, or use fewer knots."
        )


def _summarised(
    fit: Fitted, model: Fitted, draws: Draws, priors: dict[str, str], notes: list[Note], plan: Sampling
) -> SampledPosterior:
    built, names = model.built, list(model.built.parameters.reported(model.record.fixed.psi))
    values = _reported(model, draws.psi)
    # One factor makes a correlation ±1, and R-hat means nothing for a sign.
    signs = [m.cor_name(*p) for m in built.latents.matrices.values() if m.used.shape[1] == 1 for p in m.pairs]
    tied = {
        name: priors[one] for tie in built.restrictions.ties for one in tie if one in priors for name in tie
    }
    priors = (
        tied | priors | dict.fromkeys(signs, "1 or -1") | dict.fromkeys(built.restrictions.fixed, "fixed")
    )
    sampled = np.array([priors.get(name, "fixed") != "fixed" for name in names])
    table = judging.summarise(names, values).set_index("parameter").rename_axis("name")
    table.loc[~sampled, ["se", "lower", "upper"]] = np.nan
    laplace = fit.parameters.loc[names]
    table.loc[~sampled & laplace["estimate"].isna(), ["estimate", "mean"]] = np.nan
    checked = sampled & ~np.isin(names, signs)
    checks = judging.diagnose(np.array(names)[checked].tolist(), values[..., checked])
    table = table.join(checks.set_index("parameter")).assign(
        laplace=laplace["estimate"], laplace_se=laplace["se"], prior=[priors.get(name, "") for name in names]
    )

    index = totals = None
    if fit.inputs.cells:
        progress.current().say("summing the index")
        _log.info("Summing the index in each draw")
        index, totals = _index(fit, model, draws)
        labels = [
            f"the index of {r} in {time} ({stratum})" for r, time, stratum in index.iloc[:, :3].to_numpy()
        ]
        varies = (index["se"] > 1e-9 * index["estimate"].abs()).to_numpy()
        if varies.any():
            of_index = judging.diagnose(np.array(labels)[varies].tolist(), totals[..., varies])
            index = index.join(of_index.drop(columns="parameter").set_axis(index.index[varies]))
            checks = pd.concat([checks, of_index], ignore_index=True)

    statistics = draws.statistics
    chains = Chains(values, int(statistics["diverging"].sum()), float(statistics["n_steps"].mean()))
    converged, advice, figures = judging.judge(checks, chains)
    slow = table.index[checked & ~(table["ess_bulk"] >= _SLOW * plan.chains * plan.draws)]
    loose = [
        name
        for name in slow
        if built.parameters.block_of(name, "").section != Section.COEFFICIENTS
        and name not in built.restrictions.priors
    ]
    if loose and not converged:
        remedy = f"If more draws do not help, give a prior to {listed(loose)}, or simplify the model."
        advice.append(Note("slow_mixing", "Some parameters mix slowly.", remedy, listed(loose)))
    at_limits = notes_on_limits(built, dict(zip(names, np.moveaxis(values, -1, 0), strict=True)))
    figures["notes_on_priors"] = len(notes) + len(at_limits)
    announce(at_limits if converged else [*at_limits, first_failure(advice)])
    if index is not None:
        index = with_periods(index, fit.inputs.places).assign(converged=converged)
    table, notes = table.assign(converged=converged), ranked([*advice, *notes, *at_limits])
    return SampledPosterior(table, converged, figures, asdict(plan), notes, index, values, totals, statistics)


def _reported(model: Fitted, psi: np.ndarray) -> np.ndarray:
    parameters = model.built.parameters
    values = np.array([[list(parameters.reported(one).values()) for one in chain] for chain in psi])
    if Anisotropy.ANGLE in (estimates := parameters.reported(model.record.fixed.psi)):
        # Within a quarter turn of the estimate, so that no interval is cut at ±90 degrees.
        column, lowest = list(estimates).index(Anisotropy.ANGLE), estimates[Anisotropy.ANGLE] - 90
        values[..., column] = lowest + (values[..., column] - lowest) % 180
    return values


def _index(fit: Fitted, model: Fitted, draws: Draws) -> tuple[pd.DataFrame, np.ndarray]:
    laplace = fit.totals[0]
    totals = model.run(index_draws, np.concatenate(draws.psi), draws.u.reshape(-1, draws.u.shape[-1]))
    totals = np.where(laplace["estimate"].isna(), np.nan, totals.reshape(len(totals), -1))
    positive = laplace["response"].map({r.name: r.family.link != "identity" for r in fit.inputs.responses})
    table = beside_laplace(laplace, totals, positive.to_numpy(bool))
    return table, totals.reshape(*draws.psi.shape[:2], -1)
