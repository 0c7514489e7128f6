"""One part of a study, checked and ready to run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ocp.analysis.analyze import analyze, checked_axes, checked_controls
from ocp.auditing.audit import audit
from ocp.errors import InputError
from ocp.model.model import Model, build
from ocp.model.reading.study import Part
from ocp.model.source import Source
from ocp.result import Result
from ocp.studies.comparison.compare import compare
from ocp.studies.papers import measures
from ocp.studies.papers.variants import checked_variants, variants
from ocp.studies.scan.grid import read_axes
from ocp.studies.scan.scan import scan
from ocp.studies.sensitivity.sensitivity import checked_plan, sensitivity
from ocp.studies.tasks import policy_names


@dataclass(frozen=True)
class Plan:
    """`measures` takes what `run` gives, or None before that. `axes` are the names that the part varies."""

    run: Callable[[], Result]
    measures: Callable[[Any], measures.Measures]
    axes: list[str] = field(default_factory=list)


def plan(model: Model, part: Part, workers: Mapping[str, Any]) -> Plan:
    try:
        return _plan(
            model.with_values(part.settings) if part.settings else model, part.run, dict(part.options), workers
        )
    except InputError as error:
        raise located(model, part, error) from None


def located(model: Model, part: Part, error: InputError) -> InputError:
    return model.file.error(("study", part.name), str(error).removeprefix(f"{model.file.origin}: "))


def _plan(model: Model, run: str, options: dict[str, Any], workers: Mapping[str, Any]) -> Plan:
    if isinstance(options.get("policies"), dict):
        data = {key: entry for key, entry in model.to_dict().items() if key != "study"}
        own = options["policies"]
        model, options["policies"] = build({**data, "policies": own}, model.name, Source("its own policies")), list(own)
    match run:
        case "analyze":
            options["contour"] = options.pop("contours", None)
            checked_axes(model, options["contour"], options.get("bifurcation"))
            checked_controls(model, options.get("controls", {}))
            return Plan(partial(analyze, model, **options), partial(measures.of_analysis, model))
        case "sensitivity":
            responses, ranges = checked_plan(model, **{key: entry for key, entry in options.items() if key != "verify"})
            labels = [response.label for response in responses]
            return Plan(
                partial(sensitivity, model, **options, **workers),
                partial(measures.of_sensitivity, labels, list(ranges)),
            )
        case "audit":
            model.policy(options.get("policy", "all"))
            return Plan(partial(audit, model, **options), measures.of_audit)
        case "simulate":
            varied, policy = checked_variants(model, **options)[0], options.get("policy", "none")
            found = partial(measures.of_variants, model, varied, policy)
            return Plan(partial(variants, model, **options), found, [varied] if varied else [])
    policies = policy_names(model, options.get("policies"))
    if run == "compare":
        checked_variants(model, states=options.pop("states", ()))
        return Plan(partial(compare, model, **options, **workers), partial(measures.of_comparison, model, policies))
    axes = list(read_axes(model, options["vary"], options.get("via")))
    return Plan(partial(scan, model, **options, **workers), partial(measures.of_scan, model, axes, policies), axes)
