"""Write the reference pages from the code's own declarations."""

import inspect
import re
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

import coregion
from coregion.cli import COMMANDS, command_named
from coregion.inference.flags import FitSettings, ValidationOptions
from coregion.io.options import ReadOptions
from coregion.models import MODELS, model_class
from coregion.sampling import priors
from coregion.settings import Settings
from coregion.studies.config import Config
from coregion.studies.study import KEYS, DataSet

DOCS = Path(__file__).parent
MADE = "<!-- Written by docs/reference.py. Edit the code, and run that again. -->"


def page(title: str, opening: str, parts: Iterable[str]) -> str:
    return "\n\n".join([f"# {title}", MADE, inspect.cleandoc(opening), *parts]) + "\n"


def table(header: str, rows: Iterable[Iterable[object]]) -> str:
    """The cells are plain text, apart from what is in backticks."""

    def cell(text: object) -> str:
        pieces = " ".join(str(text).split()).replace("|", "\\|").split("`")
        return "`".join(each if i % 2 else re.sub(r"([*<])", r"\\\1", each) for i, each in enumerate(pieces))

    lines = [header.split(","), ["---"] * len(header.split(",")), *rows]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)


def settings_table(settings: type[Settings], names: Iterable[str] = (), kind: str = "Key") -> str:
    rows = []
    for name in names or settings.model_fields:
        field = settings.model_fields[name]
        default = None if field.is_required() or field.default_factory else field.default
        shown = "" if default in (None, "", ()) else f"`{str(default).lower()}`"
        rows.append((f"`{name}`", "required" if field.is_required() else shown, field.description))
    assert all(meaning for *_, meaning in rows), f"A field of {settings.__name__} has no description."
    return table(f"{kind},Default,Meaning", rows)


def commands() -> str:
    parts, reading = [], {}
    for name in COMMANDS:
        parser, rows, more = command_named(name)[1], [], ""
        for action in parser._actions[1:]:
            value = (
                ""
                if action.nargs == 0
                else action.metavar or "|".join(action.choices or [action.dest.upper()])
            )
            required = "Required. " * (action.required and bool(action.option_strings))
            row = f"`{' '.join([*action.option_strings[:1], value]).strip()}`", required + (action.help or "")
            if (
                action.dest in ReadOptions.model_fields
                and action.help == ReadOptions.model_fields[action.dest].description
            ):
                reading[action.dest], more = row, " It also takes [flags for reading](#flags-for-reading)."
            else:
                rows.append((row[0], row[1].replace("%%", "%")))
        parts += [f"## coregion {name}", f"{parser.description}{more}", table("Argument,Meaning", rows)]
    parts += [
        "## Flags for reading",
        "[Reading data](../data.md) has the rules.",
        table("Flag,Meaning", reading.values()),
    ]
    opening = """`coregion COMMAND --help` prints the same as this page. A command writes its remarks to
        standard error, and ends with status 0 if it worked and 2 if it refused its input."""
    return page("Commands", opening, parts)


def _documented(name: str, thing: Any, level: str, seen: set[str]) -> list[str]:
    """Its docstring, with a table of the arguments that have not been `seen` with the same meaning."""
    text, parts = inspect.getdoc(thing) or "", [f"{level} {name}"]
    if callable(thing) and not (
        isinstance(thing, type) and (issubclass(thing, Exception) or thing is coregion.Fit)
    ):
        own = [each for each in inspect.signature(thing).parameters.values() if each.name != "self"]
        shown = inspect.Signature([each.replace(annotation=each.empty) for each in own])
        parts.append(f"```python\n{_wrapped(name + str(shown))}\n```")
    for section in re.split(r"\n\n(?=\S)", text):
        title, _, body = section.partition(":\n")
        body = inspect.cleandoc("\n" + body)
        if title in ("Args", "Attributes"):
            entries = re.split(r"\n(?=\S)", body)
            rows = [each.split(": ", 1) for each in entries if each not in seen]
            parts += [table("Name,Meaning", [(f"`{key}`", meaning) for key, meaning in rows])] * bool(rows)
            seen.update(entries)
        elif title == "Example":
            parts.append(f"```pycon\n{body}\n```")
        else:
            parts.append(f"**{title}:** {body}" if title in ("Returns", "Raises") else section)
    return parts


def _wrapped(signature: str) -> str:
    lines = [""]
    for piece in re.split(r"(?<=,) ", signature.replace("<factory>", "{}")):
        lines += [] if len(lines[-1] + piece) < 84 else ["    "]
        lines[-1] += piece + " "
    return "\n".join(map(str.rstrip, lines))


def python() -> str:
    parts, seen = [], set()
    for name in ("read", "load", "cross_validate", "InputError", "CoregionWarning"):
        parts += _documented(name, getattr(coregion, name), "##", seen)
    parts += _documented("Fit", coregion.Fit, "##", seen)
    for name, member in vars(coregion.Fit).items():
        parts += [] if name.startswith("_") else _documented(f"Fit.{name}", member, "###", seen)
    parts += ["## Models", "Every model has this method.", *_documented("fit", coregion.LMC.fit, "###", seen)]
    for name in coregion.__all__:
        if hasattr(model := getattr(coregion, name), "fit"):
            parts += _documented(name, model, "###", seen)
    opening = """These are all the public names of the package `coregion`. Its submodules are internal.
        [Using Python](../python.md) shows how the names go together. An argument is described
        where it first appears, and again only where its meaning differs."""
    return page("Python names", opening, parts)


def study_keys() -> str:
    own = [name for name in FitSettings.model_fields if name not in (*ReadOptions.model_fields, *KEYS)]
    parts = [
        *("## The study", table("Key,Meaning", [(f"`{key}`", meaning) for key, meaning in KEYS.items()])),
        *("## The fit", "Each of these is also a flag of `coregion fit`.", settings_table(FitSettings, own)),
        *("## Reading the data", settings_table(ReadOptions)),
        *("## Under cv", settings_table(ValidationOptions)),
        *("## Under set", "These are each model's options, which a command takes as `--set KEY=VALUE`."),
    ]
    for name in MODELS:
        parts += [f"### {name}", settings_table(model_class(name).Options, kind="Option")]
    parts += ["## The run", "These belong in `config/config.yaml`.", settings_table(Config)]
    parts += ["## A data set", "These belong in `config/datasets/NAME.yaml`.", settings_table(DataSet)]
    opening = """These are all the keys of a project's files.
        [Study files](../study-files.md) shows how they go together.
        A list may be written as `[a, b]` or as `a,b`."""
    return page("Study keys", opening, parts)


def prior_families() -> str:
    rows = [
        (f"`{name}({', '.join(each.name for each in fields(family))})`", inspect.getdoc(family))
        for name, family in priors.FAMILIES.items()
    ]
    opening = """A prior is written as a call with named arguments, such as `gamma(shape=2, rate=10)`.
        [Parameters](../parameters.md) says which of these each parameter takes, and
        [Study files](../study-files.md#priors) how to name the parameter."""
    return page("Priors", opening, [table("Prior,Meaning", rows)])


def parameters() -> str:
    parts, outcome = [], {"variable": "outcome", "other": "outcome"}
    for model in MODELS:
        rows = []
        for each in model_class(model).parameters:
            labels = f"[{','.join(outcome.get(dim, dim) for dim in each.dims)}]" if each.dims else ""
            unit = each.units.format(value="value", length="length").replace("(value)^2", "value²")
            rows.append(
                (
                    f"`{each.name}{labels}`",
                    each.meaning,
                    unit,
                    ", ".join(each.prior.families) if each.prior else "",
                )
            )
        parts += [f"## `{model}`", table("Name,Meaning,Unit,Priors", rows)]
    opening = """These are the names that `coregion summary` prints and that `--prior` takes. A quantity with
        no families of priors is derived from the others. The labels in brackets are in the order of a key,
        such as `beta[NO2,intercept]`. In the units, *value* is the outcome's unit after its transform, and
        *length* is the unit of the fit's plane. A model reports only those that its options and its number
        of outcomes call for, and its page gives the default priors."""
    return page("Parameters", opening, parts)


PAGES = {
    "parameters.md": parameters,
    "reference/commands.md": commands,
    "reference/python.md": python,
    "reference/study-keys.md": study_keys,
    "reference/priors.md": prior_families,
}

if __name__ == "__main__":
    for path, text in PAGES.items():
        (DOCS / path).write_text(text(), encoding="utf-8")
