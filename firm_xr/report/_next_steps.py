"""The section "What to do next": which system to use, when to warn, and which errors to review.

It turns the verdict, the scorecards and the changes of `_rule_changes` into numbered sentences. A
new cut (the value, chance or category at which a system starts to warn) is advised only where it
gains on dates that did not choose it.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from firm_xr.archive import LadderSums, notice_summary
from firm_xr.design import ranking_sign
from firm_xr.options import flag_of
from firm_xr.report._elements import NumberedList, PageElements, Paragraph
from firm_xr.report._formatting import capitalised, listed, percent, quoted
from firm_xr.report._report_data import ReportData
from firm_xr.report._rule_changes import ALL_LEADS, RuleChange, significant_changes
from firm_xr.report._service_description import level_names
from firm_xr.report._verdict import Verdict
from firm_xr.report._worst_section import first_to_review
from firm_xr.scoring import NEVER_WARN
from firm_xr.service import COMPARISONS, format_amount

# A new cut is tested on held-out stretches of dates, so a record needs this many.
_FEWEST_STRETCHES = 8
_MOST_CHANGES = 8


def next_steps_section(report: ReportData, verdict: Verdict) -> PageElements:
    """List the steps to take, starting with any doubts about the input."""
    steps = []
    if report.findings:
        steps.append("Look into the doubts about the input first, since they may undo all of this.")
    if "report_count" in report.results:
        steps.append(
            "Allow for events that went unreported, which count as false alarms here. Storm "
            "reports are fewer where few people live, so the score favours warning less than is "
            "right."
        )
    if not report.has_events:
        steps.append("Score a period with events: this one cannot show what warnings gain.")
        yield NumberedList(steps)
        return
    steps += _which_system(report, verdict.order)
    steps += _whether_to_warn(report)
    steps += _when_to_warn(report)
    steps += _errors_to_review(report)
    yield NumberedList(steps)
    if report.ladders is None:
        yield Paragraph(
            "These results lack the sums that would show whether another rule does better. Score "
            f"again with {flag_of('job', 'diagnose')}."
        )


def _which_system(report: ReportData, order: tuple[str, str] | None) -> Iterator[str]:
    """Advise between the verdict's two systems. `order` is None if neither is clearly ahead."""
    if report.rival == NEVER_WARN:
        return
    if order:
        ahead, behind = order
        contrary = "worse" if ahead == report.subject else "better"
        scorecard = report.scorecard(report.rival)
        exceptions = []
        if leads := scorecard.leads_where(report.subject, contrary):
            exceptions.append(f"at {leads}")
        if regions := scorecard.regions_where(report.subject, contrary):
            where = " at some leads" if report.lead_labels else ""
            exceptions.append(f"in {listed([quoted(region) for region in regions])}{where}")
        exception = f", except {', and '.join(exceptions)}" if exceptions else ""
        yield f"Prefer {quoted(ahead)} to {quoted(behind)}{exception}."
    else:
        yield (
            f"Choose between {quoted(report.subject)} and {quoted(report.rival)} on other grounds, "
            "or score a longer period: over all leads, this record cannot separate them."
        )


def _whether_to_warn(report: ReportData) -> Iterator[str]:
    """Say at which leads the best system beats never warning, and at which it loses."""
    best = report.ranking[0]
    name = quoted(best)
    scorecard = report.scorecard(NEVER_WARN)
    useful = scorecard.leads_where(best, "better")
    harmful = scorecard.leads_where(best, "worse")
    outcomes = {tile.outcome for tile in scorecard.rows[best, None]}
    if outcomes == {"better"}:
        where = " at every lead" if report.lead_labels else ""
        yield f"Keep warning from {name}: it beats never warning{where}."
    elif useful:
        yield f"Rely on {name} at {useful}. At other leads it is not shown to beat never warning."
    elif outcomes == {"unclear"}:
        pooled = report.compare(NEVER_WARN, [], [best]).differences.sel(system=best)
        skill = float(report.overall.skill.sel(system=best))
        if pooled.upper < 0:
            yield f"Keep warning from {name}: over all leads it beats never warning."
        elif skill > 0:
            yield (
                f"Score a longer period to be sure of {name}: it scores {percent(skill)} below "
                "never warning, but most of that comes from a few spells of weather, and so may be "
                "luck."
            )
        else:
            yield f"Do not rely on {name} yet: it scores no better than never warning."
    if "worse" in outcomes:
        where = f" at {harmful}" if report.lead_labels else ""
        yield f"Do not warn from {name} by the present rule{where}: never warning does better."


def _when_to_warn(report: ReportData) -> Iterator[str]:
    """Advise new cuts, in a sentence for each system and lead, or say why there are none."""
    if (ladders := report.ladders) is None:
        return
    if ladders.folds.size < _FEWEST_STRETCHES:
        yield "Keep the present rule for now: the record is too short to test another."
        return
    held_out = f"on held-out {'seasons' if ladders.are_seasons else 'dates'}"
    if not (changes := significant_changes(report, ladders)):
        yield (
            f"Keep the present rule for when to warn: {held_out}, warning more or less readily "
            "gave no gain that stands out from noise."
        )
    by_system_and_lead = groupby(sorted(changes), lambda change: (change.system, change.lead))
    groups = [list(group) for _, group in by_system_and_lead]
    # If there are too many, keep those of the best system, and then those that gain most.
    best = report.systems.index(report.ranking[0])
    groups.sort(key=lambda group: (group[0].system != best, -_total_gain(group)))
    for group in sorted(groups[:_MOST_CHANGES]):
        instruction = ", and ".join(_describe_rule(report, ladders, change) for change in group)
        if scope := _describe_scope(report, group[0]):
            instruction = f"{scope}, {instruction}"
        gain = percent(_total_gain(group))
        step = f"{capitalised(instruction)}: {held_out} that lowers the score by {gain}."
        if _cuts_cross(report, ladders, changes, group[0]):
            step += (
                " That puts the levels out of order, so others must move too, and the gain may "
                "differ."
            )
        yield step
    if len(groups) > _MOST_CHANGES:
        yield f"{len(groups) - _MOST_CHANGES} more changes would help: see `firm-xr diagnose`."
    yield from _new_leader(report, changes)


def _total_gain(changes: list[RuleChange]) -> float:
    return sum(change.gain for change in changes)


def _describe_scope(report: ReportData, change: RuleChange) -> str:
    """Name the system and the lead that a change is for, each only if there are several."""
    parts = []
    if len(report.systems) > 1:
        parts.append(f"for {quoted(report.systems[change.system])}")
    if report.lead_labels:
        lead = "all leads" if change.lead == ALL_LEADS else report.lead_labels[change.lead]
        parts.append(f"at {lead}")
    return " ".join(parts)


def _new_leader(report: ReportData, changes: list[RuleChange]) -> Iterator[str]:
    """Say so if another system would be best after the changes.

    The verdict is on the systems as they are, and a biased one may have the most to gain.
    """
    scores = report.overall.score.values.copy()
    for change in changes:
        scores[change.system] -= (
            report.scale * change.saved / float(report.results.time_weight.sum())
        )
    if (leader := report.systems[scores.argmin()]) != report.ranking[0]:
        yield (
            f"Compare the systems again after these changes: {quoted(leader)} would then score "
            f"lower than {quoted(report.ranking[0])}."
        )


def _describe_rule(report: ReportData, ladders: LadderSums, change: RuleChange) -> str:
    """Word a new cut as an instruction to a forecaster."""
    ladder = ladders.sums.arrays.isel(system=change.system, threshold=change.threshold)
    # What the cut applies to: a forecast's "value", "chance" or "category".
    ranked_by = ladder.ranked_by.item()
    service = report.service
    cut = change.cut
    levels = level_names(service)
    level = levels[change.threshold]
    sign = ranking_sign(ranked_by, service)
    if sign * cut == -np.inf:
        return f"always issue at least {level}"
    if sign * cut == np.inf or (ranked_by == "category" and cut >= len(levels)):
        return f"never issue {level}"
    if ranked_by == "category":
        return f"issue {level} just where {levels[int(cut)]} or more is issued now"

    def format_cut(value: float) -> str:
        return (
            f"{100 * value:.3g}%" if ranked_by == "chance" else format_amount(value, service.units)
        )

    # Chances come in steps, so it matters whether one that equals the cut is warned.
    follows_service = ranked_by == "value" or service._likelihood
    side = COMPARISONS[service.comparison if follows_service else ">"].words
    noun = "forecast" if ranked_by == "value" else "chance"
    if ranked_by == "chance" and service._discounts:
        noun = "chance, weighted by the size of the error,"
    condition = f"issue {level} when the {noun} is {side}"
    if ladder.cut_is_shift:
        direction = "plus" if cut > 0 else "minus"
        return f"{condition} its present cut {direction} {format_cut(abs(cut))}"
    present_cut = ladder.cut[ladder.own_rung.item()].item()
    return f"{condition} {format_cut(cut)} rather than {format_cut(present_cut)}"


def _cuts_cross(
    report: ReportData, ladders: LadderSums, changes: list[RuleChange], target: RuleChange
) -> bool:
    """Return whether the changes put the cuts out of order at the system and lead of `target`.

    Each level is tested separately, so a new cut for values may pass its neighbour's.
    """
    ladder = ladders.sums.arrays.isel(system=target.system)
    if ladder.ranked_by.item() != "value" or ladder.cut_is_shift:
        return False
    cuts = np.array(report.service.thresholds)
    for change in changes:
        if change.system == target.system and change.lead in (target.lead, ALL_LEADS):
            cuts[change.threshold] = change.cut
    cuts *= COMPARISONS[report.service.comparison].sign
    return bool((cuts[1:] < cuts[:-1]).any())


def _errors_to_review(report: ReportData) -> Iterator[str]:
    """Say whether misses or false alarms cost the best system more."""
    best = report.ranking[0]
    scores = report.overall.sel(system=best)
    if not scores.score > 0:
        return
    share = float(scores.miss_penalty.sum() / scores.score)
    errors = "missed events" if share >= 0.5 else "false alarms"
    start = first_to_review(report, best, "misses" if share >= 0.5 else "false_alarms")
    yield (
        f"Review the {errors} first: they cause {percent(max(share, 1 - share))} of the penalty of "
        f"{quoted(best)}. {start or 'The worst dates are listed under “Through time”.'}"
    )
    yield from _unwarned_events(report)


def _unwarned_events(report: ReportData) -> Iterator[str]:
    """Count, for each system of issued warnings, the events that it never warned at their level."""
    if (notice := notice_summary(report.results)) is None:
        return
    levels = level_names(report.service)
    for name in notice.notice_system.values.tolist():
        counts = notice.sel(notice_system=name)
        unwarned = (counts.never_warned * counts.events).fillna(0).round().values
        parts = [
            f"{missed:,.0f} of {events:,} events that called for {level}"
            for missed, events, level in zip(unwarned, counts.events.values, levels, strict=True)
            if missed
        ]
        if parts:
            yield f"Find out why {quoted(name)} warned too low or not at all for {listed(parts)}."
