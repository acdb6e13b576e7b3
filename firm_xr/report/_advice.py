"""What to do next. A new rule is advised only where it gains on dates that did not choose it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from firm_xr.archive import LadderSums, notice_summary
from firm_xr.design import ranking_sign
from firm_xr.report._blocks import Blocks, Steps, Text
from firm_xr.report._changes import Change, real_changes
from firm_xr.report._facts import Facts
from firm_xr.report._formatting import capitalised, listed, percent, quoted
from firm_xr.report._verdict import Verdict
from firm_xr.report._words import level_names
from firm_xr.scoring import NEVER_WARN
from firm_xr.service import COMPARISONS, format_amount

_FEWEST_STRETCHES = 8
_MOST_CHANGES = 8


def advice(facts: Facts, verdict: Verdict) -> Blocks:
    doubts = "Look into the doubts about the input first, since they may undo all of this."
    steps = [doubts] * bool(facts.findings)
    if not facts.has_events:
        yield Steps(
            [*steps, "Score a period with events: this one cannot show what warnings gain."]
        )
        return
    yield Steps([*steps, *_choice(facts, verdict.order), *_changes(facts), *_review(facts)])
    if facts.ladders is None:
        yield Text(
            "These results lack the sums that would show whether another rule does better. Score "
            "again with --diagnose."
        )


def _choice(facts: Facts, order: tuple[str, str] | None) -> Iterator[str]:
    best = facts.ranking[0]
    if facts.rival != NEVER_WARN and order:
        against = "worse" if order[0] == facts.subject else "better"
        leads = facts.scorecard(facts.rival).leads_where(facts.subject, against)
        exception = f", except at {leads}" * bool(leads)
        yield f"Prefer {quoted(order[0])} to {quoted(order[1])}{exception}."
    elif facts.rival != NEVER_WARN:
        yield (
            f"Choose between {quoted(facts.subject)} and {quoted(facts.rival)} on other grounds, "
            "or score a longer period: over all leads, this record cannot separate them."
        )
    card = facts.scorecard(NEVER_WARN)
    useful, harmful = (card.leads_where(best, own) for own in ("better", "worse"))
    findings = {tile.finding for tile in card.rows[best, None]}
    name, by_lead = quoted(best), bool(facts.leads)
    if findings == {"better"}:
        yield f"Keep warning from {name}: it beats never warning{' at every lead' * by_lead}."
    elif useful:
        yield f"Rely on {name} at {useful}. At other leads it is not shown to beat never warning."
    elif findings == {"unclear"}:
        pooled = facts.compared(NEVER_WARN, [], [best])[0].sel(system=best)
        skill = float(facts.overall.skill.sel(system=best))
        if pooled.upper < 0:
            yield f"Keep warning from {name}: over all leads it beats never warning."
        elif skill > 0:
            yield (
                f"Score a longer period to be sure of {name}: it scores {percent(skill)} below "
                "never warning, but that rests on too few episodes to rule out luck."
            )
        else:
            yield f"Do not rely on {name} yet: it scores no better than never warning."
    if "worse" in findings:
        where = f" at {harmful}" * by_lead
        yield f"Do not warn from {name} by the present rule{where}: never warning does better."


def _changes(facts: Facts) -> Iterator[str]:
    if (ladders := facts.ladders) is None:
        return
    if ladders.folds.size < _FEWEST_STRETCHES:
        yield "Keep the present rule for now: the record is too short to test another."
        return
    held_out = f"on held-out {'seasons' if ladders.are_seasons else 'dates'}"
    if not (changes := real_changes(facts, ladders)):
        yield (
            f"Keep the present rule for when to warn: {held_out}, warning more or less readily "
            "gave no gain that stands out from noise."
        )
    groups = [list(own) for _, own in groupby(sorted(changes), lambda own: own[:2])]
    groups.sort(
        key=lambda own: (
            own[0].system != facts.systems.index(facts.ranking[0]),
            -sum(c.gain for c in own),
        )
    )
    for own in sorted(groups[:_MOST_CHANGES]):
        system, lead = own[0][:2]
        scope = [f"for {quoted(facts.systems[system])}"] * (len(facts.systems) > 1)
        scope += [f"at {facts.leads[lead] if lead >= 0 else 'all leads'}"] if facts.leads else []
        rules = ", and ".join(_rule(facts, ladders, change) for change in own)
        gain = percent(sum(change.gain for change in own))
        words = ", ".join(filter(None, [" ".join(scope), rules]))
        caution = _crossing(facts, ladders, changes, own[0])
        yield f"{capitalised(words)}: {held_out} that lowers the score by {gain}.{caution}"
    if len(groups) > _MOST_CHANGES:
        yield f"{len(groups) - _MOST_CHANGES} more changes gain: see `firm-xr diagnose`."
    yield from _new_leader(facts, changes)


def _new_leader(facts: Facts, changes: list[Change]) -> Iterator[str]:
    """The verdict is on the systems as they are, and a biased one may have the most to gain."""
    scores = facts.overall.score.values.copy()
    for change in changes:
        scores[change.system] -= facts.scale * change.saved / float(facts.results.time_weight.sum())
    if (leader := facts.systems[scores.argmin()]) != facts.ranking[0]:
        yield (
            f"Compare the systems again after these changes: {quoted(leader)} would then score "
            f"lower than {quoted(facts.ranking[0])}."
        )


def _rule(facts: Facts, ladders: LadderSums, change: Change) -> str:
    own = ladders.sums.arrays.isel(system=change.system, threshold=change.threshold)
    by, service, cut = own.ranked_by.item(), facts.service, change.cut
    names = level_names(service)
    name = names[change.threshold]
    sign = ranking_sign(by, service)
    if sign * cut == -np.inf:
        return f"always issue at least {name}"
    if sign * cut == np.inf or (by == "category" and cut >= len(names)):
        return f"never issue {name}"
    if by == "category":
        return f"issue {name} just where {names[int(cut)]} or more is issued now"

    def shown(value: float) -> str:
        return f"{100 * value:.3g}%" if by == "chance" else format_amount(value, service.units)

    # Chances come in steps, so it matters whether one that equals the cut is warned.
    is_compared = by == "value" or service._likelihood
    side = COMPARISONS[service.comparison if is_compared else ">"].words
    noun = "forecast" if by == "value" else "chance"
    if by == "chance" and service._discounts:
        noun = "chance, weighted by the size of the error,"
    if own.cut_is_shift:
        way = "plus" if cut > 0 else "minus"
        return f"issue {name} when the {noun} is {side} its present cut {way} {shown(abs(cut))}"
    usual = shown(own.cut[own.own_rung.item()].item())
    return f"issue {name} when the {noun} is {side} {shown(cut)} rather than {usual}"


def _crossing(facts: Facts, ladders: LadderSums, changes: list[Change], at: Change) -> str:
    """Each level is tested on its own, so a new cut for values may pass its neighbour's."""
    own = ladders.sums.arrays.isel(system=at.system)
    if own.ranked_by.item() != "value" or own.cut_is_shift:
        return ""
    cuts = np.array(facts.service.thresholds)
    for change in changes:
        if change.system == at.system and change.lead in (at.lead, -1):
            cuts[change.threshold] = change.cut
    cuts *= COMPARISONS[facts.service.comparison].sign
    if not (cuts[1:] < cuts[:-1]).any():
        return ""
    return " That puts the levels out of order, so others must move too, and the gain may differ."


def _review(facts: Facts) -> Iterator[str]:
    own = facts.overall.sel(system=(best := facts.ranking[0]))
    if not own.score > 0:
        return
    share = float(own.miss_penalty.sum() / own.score)
    errors = "missed events" if share >= 0.5 else "false alarms"
    yield (
        f"Review the {errors} first: they cause {percent(max(share, 1 - share))} of the penalty of "
        f"{quoted(best)}. The worst dates are listed under “Through time”."
    )
    yield from _unwarned(facts)


def _unwarned(facts: Facts) -> Iterator[str]:
    if (notice := notice_summary(facts.results)) is None:
        return
    for name in notice.notice_system.values.tolist():
        counts = notice.sel(notice_system=name)
        unwarned = (counts.never_warned * counts.events).fillna(0).round().values
        parts = [
            f"{lost:,.0f} of {events:,} events that called for {level}"
            for lost, events, level in zip(
                unwarned, counts.events.values, level_names(facts.service), strict=True
            )
            if lost
        ]
        if parts:
            yield f"Find out why {quoted(name)} warned too low or not at all for {listed(parts)}."
