"""Follow the advice of every error that any test's job raises, and see that it is right.

`conftest` turns this on for the whole suite. An option must not be advised if it was given
already, and once it is set as advised, the same error must not return. Advice that leaves the
value to the user is followed with a value from `_guesses`.
"""

from dataclasses import replace
from functools import wraps

from firm_xr._errors import InputError, advice_of, capture_warnings
from firm_xr.conventions import Window
from firm_xr.options import SECTIONS
from firm_xr.sources import checks_for

# A value of each type that is valid, though perhaps not right for the data.
EXAMPLES = {"duration": "24h", "zone": "1h", "time_of_day": "09:00", "lead_units": "hours"}
ADDED_TO = ("select", "missing", "ignore", "columns", "levels")


def _guesses(advice):
    option = SECTIONS[advice.section][advice.key]
    if advice.leave_out or advice.value is not None:
        return [advice.value]
    if option.type == "switch":
        return [True]
    return list(option.choices) or ([EXAMPLES[option.type]] if option.type in EXAMPLES else [])


def _with_option(holder, advice, value):
    key = advice.key
    if advice.leave_out:
        return replace(holder, **{key: SECTIONS[advice.section][key].default})
    value = checks_for(advice.section)[key](value, key)
    return replace(holder, **{key: getattr(holder, key) + value if key in ADDED_TO else value})


def _is_for(advice, source):
    return source.role == advice.section and advice.system in (None, source.name)


def job_with(job, advice, value):
    if advice.section == "job":
        return _with_option(job, advice, value)
    if advice.section == "window":
        return replace(job, window=Window.read(value))
    *forecasts, obs = (
        _with_option(source, advice, value) if _is_for(advice, source) else source
        for source in (*job.forecasts, job.observations)
    )
    return replace(job, forecasts=tuple(forecasts), observations=obs)


def _is_so_already(advice, settings, with_option):
    if advice.leave_out or advice.value is not None:
        return with_option(settings, advice, advice.value) == settings
    was_given = with_option(settings, replace(advice, leave_out=True), None) != settings
    return was_given and advice.key not in ADDED_TO


def audit(error, settings, with_option, attempt):
    """`attempt` runs the settings again, after `with_option` has changed them."""
    followed = []
    for advice in advice_of(error):
        if advice.section not in ("job", "window", "forecast", "obs") or advice.key == "paths":
            continue
        if advice.section == "window" and (advice.key != "length" or advice.value is None):
            continue
        if advice.key not in SECTIONS[advice.section]:
            raise AssertionError(f"{advice} does not exist, but is advised by: {error}")
        if _is_so_already(advice, settings, with_option):
            raise AssertionError(f"{advice} is so already, but is advised by: {error}")
        followed += [(advice, value) for value in _guesses(advice)]
    if not followed:
        return
    # An error may offer alternatives, or options that go together. One way at least must work.
    together = settings
    for advice, value in followed:
        together = with_option(together, advice, value)
    for changed in (*(with_option(settings, *pair) for pair in followed), together):
        try:
            with capture_warnings():
                attempt(changed)
        except InputError as again:
            if str(again) == str(error):
                continue
        return
    if any(advice.leave_out or advice.value is not None for advice, _ in followed):
        raise AssertionError(f"Following the advice does not mend: {error}")


def audited_job(run_job):
    @wraps(run_job)
    def run(job, progress, **options):
        try:
            return run_job(job, progress, **options)
        except InputError as error:
            audit(error, replace(job, output=None), job_with, lambda job: run_job(job, False))
            raise

    return run


def audited_catalogue(catalogue_of):
    @wraps(catalogue_of)
    def run(source, indexer):
        try:
            return catalogue_of(source, indexer)
        except InputError as error:
            audit(error, source, _with_option, lambda source: catalogue_of(source, indexer))
            raise

    return run
