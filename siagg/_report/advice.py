"""What a reader must act on, which the summary puts before its tables. The gravest comes first."""

from .._adaptive import AdaptiveFit
from .._core.errors import SiaggWarning
from .._fitted.cautions import instability, not_converged, remedy, separated
from .._fitted.model import PLAIN_FAILURE, FittedModel

# An error is noisy if other halves of the rows would change it by this share.
NOISY_ERROR = 0.1


def _of_identification(fitted: FittedModel) -> list[str]:
    fit, found = fitted.fit, []
    if not fit.identified and max(fitted.widths) > 1:
        rest = "its linear terms alone" if len(fit.beta) else "a constant"
        found.append(f"The index is not identified: the fit is little better than {rest}.")
    if isinstance(fit, AdaptiveFit) and (pairs := fit.confounded()):
        listed = ", ".join(f"{j + 1} and {k + 1}" for j, k in pairs)
        found.append(
            f"Terms {listed} are not identified one by one, since lines or parabolas can trade their "
            "shares. Read their effects, and not their slopes."
        )
    return found


def _of_hazards(fitted: FittedModel) -> list[str]:
    if not (drifting := fitted.drifting_terms()):
        return []
    return [
        f"The hazards are not proportional (p < {PLAIN_FAILURE}), most clearly for {', '.join(map(repr, drifting))}. "
        "Each hazard ratio is then an average over the follow-up. Report effects at a time, or stratify on a factor. "
        "test_proportional_hazards() shows it."
    ]


def _of_departures(fitted: FittedModel) -> list[str]:
    """Where the table leaves the model. More indices could help only if the index has columns to share out."""
    findings, failure = list(fitted.plain_departures()), f"test_single_index has p < {PLAIN_FAILURE}"
    if fitted.needs_several_indices() and fitted.widths[0] > 1:
        findings.append(
            f"One index is not enough: {failure}. The slopes describe the best single index; try a sum of several "
            '(AdditiveIndex in Python, indices = "auto" in R).'
        )
    elif fitted.needs_several_indices() and not findings:
        findings.append(f"The linear terms bend or interact: {failure}.")
    if not findings:
        return []
    return [*findings, "Report average_effects(), which allows for such departures. departures() shows them."]


def _of_noisy_errors(fitted: FittedModel) -> list[str]:
    noise = fitted.noise_of_errors() if fitted.has_errors else {}
    if not (unsteady := [name for name, own in noise.items() if own > NOISY_ERROR]):
        return []
    for history in fitted.layout.histories:  # one name for all of its lags
        unsteady = [history.variable if name.startswith(tuple(history.lags)) else name for name in unsteady]
    unsteady = list(dict.fromkeys(unsteady))
    return [
        f"Fits to halves of the rows disagree. That is much of the error of {', '.join(map(repr, unsteady))}, which is "
        f"itself noisy: refits to other halves would change it by some {max(noise.values()):.0%}. " + remedy(fitted)
    ]


def advice(fitted: FittedModel) -> list[str]:
    warned = (separated(fitted), not_converged(fitted), fitted.caution, instability(fitted.fit, fitted.layout.names))
    found = [str(SiaggWarning(said)) for said in warned if said]
    return found + _of_identification(fitted) + _of_hazards(fitted) + _of_departures(fitted) + _of_noisy_errors(fitted)
