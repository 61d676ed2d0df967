"""The public interface as plain data, so that a release can be held against an earlier one.

`python -m tests.package.interface > tests/package/released/COMMIT.json` records a release.
"""

import dataclasses
import inspect
import json
import pkgutil

from typer.main import get_command

NAMESPACES = [
    "smsim", "smsim.analysis", "smsim.analytic", "smsim.estimators", "smsim.hidden",
    "smsim.models", "smsim.report", "smsim.runner", "smsim.testing", "smsim.trajectories",
    "smsim.trajectories.reading",
]  # fmt: skip
SHOWN_IN_THE_MANUAL = [
    "smsim.estimators.named.product_limit:step_kernel",
    "smsim.estimators.plug_in:PlugIn",
    "smsim.cli.app:main",
]
# The solver's own types are exported for the other packages, and no user is handed one.
OPAQUE = {"smsim.analytic:Answer", "smsim.analytic:Question", "smsim.estimators.plug_in:PlugIn"}


def parameters(function):
    """Each parameter's name, kind and default. A default that JSON cannot hold is just "given"."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return [value] if isinstance(value, bool | int | float | str | None) else "given"

    listed = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in listed]


def members(kind):
    """The public attributes that smsim gives a class; methods come with their parameters."""
    found = dict.fromkeys(getattr(kind, "model_fields", ()))
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("smsim"):
            if dataclasses.is_dataclass(base):
                found |= {field.name: None for field in dataclasses.fields(base)}
            for name in vars(base).keys() - {"model_config", "model_post_init"}:
                value = getattr(kind, name, None)
                is_method = inspect.isfunction(value) or inspect.ismethod(value)
                found[name] = parameters(value) if is_method else None
    return {name: found[name] for name in sorted(found) if not name.startswith("_")}


def describe(thing):
    if inspect.isclass(thing):
        own = any("__init__" in vars(b) for b in thing.__mro__ if b.__module__.startswith("smsim"))
        return {
            "parameters": parameters(thing.__init__) if own else None,
            "members": members(thing),
        }
    return {"parameters": parameters(thing) if inspect.isfunction(thing) else None, "members": {}}


def held_by_users():
    """The types of what public calls return or hand to a user's function, by that call."""
    import smsim

    model = smsim.Model.from_generator([[-1, 1], [2, -2]], initial="1", up=["1"])
    study = smsim.Study(model, horizons=50, replications=2, quantities="mttf")
    path = smsim.simulate(model, 50, seed=1)
    return {
        "fit()": type(smsim.fit(path, "exponential")),
        "plan()": pkgutil.resolve_name("smsim.estimators.planning:Plan"),
        "replay()": type(smsim.replay(study, 0)),
    }


def commands(command=None, path="smsim"):
    """Each command's arguments in their order, and each of its flags with whether it is needed."""
    if command is None:
        command = get_command(pkgutil.resolve_name("smsim.cli.app:app"))
    options = [p for p in command.params if p.param_type_name == "option"]
    found = {
        path: {
            "arguments": [[p.name, p.required] for p in command.params if p not in options],
            "flags": {
                flag: {"required": p.required, "takes_a_value": not p.is_flag}
                for p in options
                for flag in (*p.opts, *p.secondary_opts)
            },
        }
    }
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{path} {name}")
    return found


def record():
    names = [f"{space}:{n}" for space in NAMESPACES for n in pkgutil.resolve_name(space).__all__]
    things = {name: pkgutil.resolve_name(name) for name in names + SHOWN_IN_THE_MANUAL}
    described = {name: describe(None if name in OPAQUE else it) for name, it in things.items()}
    held = {name: describe(kind) | {"parameters": None} for name, kind in held_by_users().items()}
    return {"names": described | held, "commands": commands()}


if __name__ == "__main__":
    parts = [
        f'"{part}": {{\n' + ",\n".join(json.dumps({k: v})[1:-1] for k, v in table.items()) + "\n}"
        for part, table in record().items()
    ]
    print("{" + ",\n".join(parts) + "}")
