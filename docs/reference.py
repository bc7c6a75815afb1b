"""docs/python.md, from the source of what `import rulstream` offers: `make reference`."""

import ast
import textwrap
from collections.abc import Iterator
from pathlib import Path

PAGE = Path(__file__).with_name("python.md")

_ROOT = Path(__file__).parents[1]
_WIDTH = 120
_HEADING = """\
# Python reference

<!-- Written by `make reference` from the docstrings. -->

{summary}

```python
import rulstream

fleet = rulstream.fit("history.csv", name="trent", model="linear", failure={{"threshold": 0}})
rulstream.save_fleet(fleet, "trent")
for event in rulstream.replay("history.csv", rulstream.load_fleet("trent"), frozen=True):
    if event["type"] == "alert":
        print(event["summary"])
```

[examples/from_python.py](../examples/from_python.py) starts from arrays.
"""

OFFERED = {
    "## Fleets\n\n[Configuration](configuration.md#keys) lists the settings.": [
        *("fit", "replay", "backtest", "save_fleet", "load_fleet", "Fleet", "InputError")
    ],
    "## A model of your own\n\n[The guide](guides/adding-a-model.md) writes one. An `Array` is NumPy's, of floats.": [
        *("Model", "Calibrated", "Candidate", "History", "Reading", "RulDistribution", "Setup", "Estimate")
    ],
    "## Physics of your own\n\n[Physics](physics.md#your-own-physics) has an example.": [
        *("Physics", "StateSpace", "Unit", "Normal", "LogNormal", "Gamma")
    ],
}
_RETURNED = {
    "## What `replay` returns\n\nDictionaries with these keys, and a `type`. "
    "[Messages](messages.md#events) says what each means.": {
        "streams.core.events": [
            *("RulEvent", "RulFigures", "ComponentForecast", "Due", "Planning"),
            *("ChangeEvent", "AlertEvent", "DeadLetter"),
        ]
    },
    "## What `backtest` returns\n\nDictionaries with these keys. [Reading a backtest](models.md#reading-a-backtest) "
    "defines each figure.": {
        "streams.offline.backtest.figures": ["Figures", "Accuracy"],
        "streams.offline.backtest.alerts": ["AlertFigures", "RiskBand"],
        "streams.offline.backtest.costs": ["CostFigures", "Policy", "Interval"],
    },
}
_WITHOUT_MEMBERS = {"Fleet", "Physics"}  # Theirs are the step's to use, or are described under their bases.


def page() -> str:
    parts = [_HEADING.format(summary=ast.get_docstring(_module("rulstream"))).rstrip()]
    for heading, names in OFFERED.items():
        parts += [heading, *(part for name in names for part in _entry(name))]
    for heading, modules in _RETURNED.items():
        kinds = [_definition(name, module)[0] for module, names in modules.items() for name in names]
        parts += [heading, "\n".join(_keys(kind, [each.name for each in kinds]) for kind in kinds)]
    return "\n\n".join(parts) + "\n"


def _module(name: str) -> ast.Module:
    path = _ROOT.joinpath(*name.split("."))
    return ast.parse((path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text("utf-8"))


def _definition(name: str, module: str) -> tuple[ast.stmt, str]:
    """With its docstring, wherever the module's imports lead."""
    body = _module(module).body
    for node, after in zip(body, [*body[1:], None], strict=True):
        if isinstance(node, ast.ImportFrom) and name in [alias.asname or alias.name for alias in node.names]:
            return _definition(name, node.module)
        if getattr(node, "name", None) == name:
            return node, ast.get_docstring(node) or ""
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == name:
            return node, after.value.value
    raise LookupError(f"{module} has no {name}.")


def _entry(name: str) -> Iterator[str]:
    node, docstring = _definition(name, "rulstream")
    if isinstance(node, ast.FunctionDef):
        code = [_signature(node).removeprefix("def ")]
    elif isinstance(node, ast.ClassDef):
        bases = [base for base in map(ast.unparse, node.bases) if not base.startswith(("_", "ABC", "msgspec"))]
        members = [] if name in _WITHOUT_MEMBERS else list(_members(node))
        code = [f"class {name}" + f"({', '.join(bases)})" * bool(bases) + ":" * bool(members), *members]
    else:
        code = [ast.unparse(node)]
    prose, prompt, example = docstring.partition(">>> ")
    yield from (f"### {name}", prose.strip(), "```py\n" + "\n".join(code) + "\n```")
    if example:
        yield f"```pycon\n{prompt}{example}\n```"


def _members(kind: ast.ClassDef) -> Iterator[str]:
    for node in kind.body[1:]:
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("_"):
            lines = [*(f"@{ast.unparse(each)}" for each in node.decorator_list), _signature(node) + ":"]
            docstring = ast.get_docstring(node)
            lines.append(textwrap.indent(f'"""{docstring}"""' if docstring else "...", "    "))
            yield textwrap.indent("\n".join(["", *lines]), "    ")
        elif isinstance(node, ast.Expr):
            yield f'    """{node.value.value}"""'
        elif isinstance(node, ast.AnnAssign):
            yield f"    {ast.unparse(node)}"


def _signature(function: ast.FunctionDef) -> str:
    line = f"def {function.name}({ast.unparse(function.args).replace('=', ' = ')}) -> {ast.unparse(function.returns)}"
    words = line.replace(" ", "\0").replace(",\0", ", ")  # So that a line breaks only after a comma.
    return textwrap.fill(words, _WIDTH - 10, subsequent_indent="    ").replace("\0", " ")


def _keys(kind: ast.ClassDef, listed: list[str]) -> str:
    """A key whose value is among the `listed` structures names it."""
    options = {keyword.arg: keyword.value.value for keyword in kind.keywords}
    always, optional = [f"those of {base.id}" for base in kind.bases if isinstance(base, ast.Name)], []
    for field in (node for node in kind.body if isinstance(node, ast.AnnAssign)):
        within = any(getattr(node, "id", None) in listed for node in ast.walk(field.annotation))
        key = f"`{field.target.id}`" + f" ({ast.unparse(field.annotation).removesuffix(' | None')})" * within
        (optional if field.value and options.get("omit_defaults") else always).append(key)
    line = (
        f"- **{kind.name}**" + (f", of type `{options['tag']}`" if "tag" in options else "") + f": {', '.join(always)}."
    )
    line += f" Where they apply: {', '.join(optional)}." if optional else ""
    return textwrap.fill(line, _WIDTH, subsequent_indent="  ")


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
