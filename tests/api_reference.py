"""The text of docs/reference/api.md, from the public signatures and docstrings."""

import inspect
from functools import cached_property

import firm_xr as fx

INTRODUCTION = """\
# API reference

Every public name, with its signature and summary. `help()` on any of them gives the formula, the
treatment of missing values and an example. Each function whose first argument is `fcst` is also a
method of the `.firm` accessor. The command has [its own page](commands.md).
"""


def entry(name, item):
    summary = inspect.getdoc(item).partition("\n")[0]
    if not callable(item) or (inspect.isclass(item) and issubclass(item, Exception)):
        return f"- `{name}`: {summary}"
    signature = inspect.signature(item)
    parameters = [
        p.replace(annotation=p.empty, default=Elided() if len(repr(p.default)) > 40 else p.default)
        for p in signature.parameters.values()
        if p.name != "self"
    ]
    return f"- `{name}{inspect.Signature(parameters)}`\n  {summary}"


class Elided:
    def __repr__(self):
        return "…"


def entries(module):
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.ismodule(item) or (
            module is not fx and name in fx.__all__ and getattr(fx, name) is item
        ):
            continue
        yield entry(name, item)
        if inspect.isclass(item) and not issubclass(item, Exception):
            for key, member in inspect.getmembers(item):
                if key[0] != "_" and (
                    callable(member) or isinstance(member, property | cached_property)
                ):
                    yield entry(f"{name}.{key}", member)


def render():
    modules = [fx, *filter(inspect.ismodule, (getattr(fx, name) for name in fx.__all__))]
    sections = (
        f"\n## `{module.__name__}`\n\n" + "\n".join(entries(module)) + "\n" for module in modules
    )
    return INTRODUCTION + "".join(sections)


if __name__ == "__main__":
    print(render(), end="")
