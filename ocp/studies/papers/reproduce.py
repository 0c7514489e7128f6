"""A paper's whole study, as its model file lays it out, with each claim set beside what was computed."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ocp.errors import InputError
from ocp.model.bundle import bundled
from ocp.model.files import load
from ocp.model.model import Model
from ocp.model.reading.study import Study
from ocp.parallel.workers import Progress, Scheduler
from ocp.result import Result
from ocp.studies.comparison.result import Comparison, assumed_values
from ocp.studies.papers.claims import Judgement, check_names, judge
from ocp.studies.papers.parts import Plan, located, plan


@dataclass(frozen=True, eq=False)
class Reproduced:
    """One model's study: the result of each part, and the verdict on each claim."""

    model: Model
    parts: dict[str, Any]
    claims: tuple[Judgement, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Result):
    """`studies` is by model. A claim that fails is a finding; `failures` lists the solves and checks that failed."""

    studies: dict[str, Reproduced]
    failures: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        studies = [
            {
                "model": name,
                "title": study.model.title,
                "source": study.model.source,
                "assumed": assumed_values(study.model),
                "claims": [
                    {**asdict(c), "findings": [asdict(finding) for finding in c.findings]} for c in study.claims
                ],
                "parts": {key: part.to_dict() for key, part in study.parts.items()},
            }
            for name, study in self.studies.items()
        ]
        return {"studies": studies, "failures": list(self.failures)}

    def _brief(self) -> tuple[Sequence[str], Sequence[Mapping[str, object]]]:
        sentences = [
            f"{name}: {', '.join(study.parts)}"
            + (f". Assumed values: {', '.join(assumed)}." if (assumed := assumed_values(study.model)) else "")
            for name, study in self.studies.items()
        ]
        rows = [
            {"model": name, "verdict": c.verdict, "claim": c.says} for name, s in self.studies.items() for c in s.claims
        ]
        return [*sentences, *self.failures], rows


def reproduce(
    model: Model | str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = 1,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> Reproduction:
    """Run each part under a model's `[study]`, and work out its claims.

    Args:
        model: A Model, a name or a path. By default, all bundled models.
        jobs: The count of worker processes, or None for one per core.
        scheduler: A Dask address, Client or cluster to run on, in place of `jobs`.
        progress: Called as `progress(done, total)` as tasks end.
    """
    models = [load(model)] if model is not None else [_bundled(name) for name in bundled()]
    plans = [_plans(each, {"jobs": jobs, "scheduler": scheduler}) for each in models]
    done, count, studies = 0, sum(map(len, plans)), {}
    for each, planned in zip(models, plans, strict=True):
        results = {}
        for name, part in planned.items():
            try:
                results[name] = part.run()
            except InputError as error:
                raise located(each, study_of(each).parts[name], error) from None
            done += 1
            if progress:
                progress(done, count)
        measures = {
            (name, *path): x for name, part in planned.items() for path, x in part.measures(results[name]).items()
        }
        axes = {name: part.axes for name, part in planned.items() if part.axes}
        claims = tuple(judge(each, claim, measures, axes) for claim in study_of(each).claims.values())
        studies[each.name] = Reproduced(each, results, claims)
    failures = [
        f"{name}, part {key}: {failure}"
        for name, study in studies.items()
        for key, result in study.parts.items()
        for failure in _failures(study_of(study.model).parts[key].run, result)
    ]
    return Reproduction(studies, tuple(failures))


def study_of(model: Model) -> Study:
    if model.study is None:
        raise InputError(
            f'{model.file.origin}: there is no study. Add a part such as [study.policies] with run = "compare".'
        )
    return model.study


def _bundled(name: str) -> Model:
    # A file of that name in the working folder must not stand in for it.
    return load(bundled()[name] if os.path.isfile(name) else name)


def _plans(model: Model, workers: Mapping[str, Any]) -> dict[str, Plan]:
    study = study_of(model)
    plans = {name: plan(model, part, workers) for name, part in study.parts.items()}
    known = {(name, *path) for name, part in plans.items() for path in part.measures(None)}
    for claim in study.claims.values():
        check_names(model, claim, known, [name for name, part in plans.items() if part.axes])
    return plans


def _failures(run: str, result: Any) -> Iterator[str]:
    if run == "audit" and not result.passed:
        yield "a formula under [pontryagin] is wrong."
    elif run == "sensitivity" and result.failed and not any(result.prcc.values()):
        yield result.warnings[0]
    elif run in ("compare", "scan", "simulate"):
        runs = (
            result.rows
            if run == "scan"
            else result.solutions.values()
            if isinstance(result, Comparison)
            else result.solutions
        )
        if failed := [each for each in runs if each.verdict == "failed"]:
            yield f"{len(failed)} of {len(runs)} solves failed. Policy {failed[0].policy}: {' '.join(failed[0].notes)}"
