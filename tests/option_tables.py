"""The manual's tables of job keys, from the table of options: python -m tests.option_tables"""

import re
from pathlib import Path

from firm_xr.options import EVENTS, SECTIONS, WARNINGS, flags_of

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "formats.md"
TABLES = {name: [name] for name in ("job", "service", "window", "regrid", "upscale")}
TABLES["source"] = ["forecast", "obs"]
ONLY = {
    ("forecast",): "Forecasts only",
    ("obs",): "Observations only",
    (WARNINGS,): "Issued warnings only",
    (EVENTS,): "[Reports](events.md) only",
    (WARNINGS, EVENTS): "Issued warnings and reports only",
}


def quoted(words):
    return ", ".join(f"`{word}`" for word in words)


def meaning(option):
    text = option.help
    if option.type == "switch":
        text = f"whether to {text}"
    sentences = [text[0].upper() + text[1:]]
    if option.default is True:
        sentences.append("It is `true` by default")
    if option.choices:
        sentences.append(f"One of {quoted(option.choices)}")
    if option.obs_choices:
        sentences.append(f"For observations, one of {quoted(option.obs_choices)}")
    return ". ".join(filter(None, [*sentences, option.details, ONLY.get(option.roles)]))


def table(sections):
    options, flags = {}, {}
    for section in sections:
        for key, option in SECTIONS[section].items():
            options.setdefault(key, option)
            flags.setdefault(key, {}).update(dict.fromkeys(flags_of(section, key)))
    rows = [f"| `{key}` | {quoted(flags[key])} | {meaning(options[key])} |" for key in options]
    return "\n".join(["| Key | Flag | Meaning |", "|---|---|---|", *rows, ""])


def rewritten(page):
    marked_table = r"(<!-- options: (\w+) -->\n)(?:\|.*\n)+"
    return re.sub(marked_table, lambda match: match[1] + table(TABLES[match[2]]), page)


if __name__ == "__main__":
    PAGE.write_text(rewritten(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
