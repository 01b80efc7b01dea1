"""Members or tasks for a Ray worker, with the plug-ins' code, since it has no such files."""

import dataclasses
import importlib
import io
import pickle
import sys
from typing import Any

import equinox as eqx

from ...scenarios.errors import InputError
from ...scenarios.study.families import plugin_packages
from ..hardware.user_code import fingerprint, is_users, users_nodes
from .tasks import AbstractTask


def shipped(members: list[Any]) -> list[Any]:
    """The same members. When pickled, they take the user's code along, as it is in memory here."""
    nodes, schemas, others = _code(members)
    needed = nodes or others or any(is_users(schema.__module__) for schema in schemas)
    return _Parcel(members) if needed else members


class _Parcel(list[Any]):
    def __reduce__(self) -> Any:
        return _opened, (_packed(list(self)),)


def _code(members: list[Any]) -> tuple[list[tuple[type, Any]], set[type], list[Any]]:
    """The user's classes in the models, the classes of the settings, and the code of tasks."""
    tasks = [task for task in members if isinstance(task, AbstractTask)]
    assessments = {member.assessment for member in members if not isinstance(member, AbstractTask)}
    assessments |= {assessment for task in tasks for assessment in task.assessments}
    nodes = [node for assessment in assessments for node in users_nodes(assessment.model)]
    schemas = {type(assessment.scenario.settings) for assessment in assessments}
    return nodes, schemas, [code for task in tasks for code in task.code]


def _packed(members: list[Any]) -> bytes:
    cloudpickle = importlib.import_module("ray.cloudpickle.cloudpickle")
    code = fingerprint(*_code(members))
    added = code.modules.keys() - {"__main__", *cloudpickle.list_registry_pickle_by_value()}

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, obj: Any) -> Any:
            return _with_fields(obj, super().reducer_override(obj))

    for name in added:
        cloudpickle.register_pickle_by_value(code.modules[name])
    buffer = io.BytesIO()
    try:
        Pickler(buffer).dump((members, code.imported_late))
    except (pickle.PicklingError, TypeError) as error:
        remedy = "Keep open files and the like out of its equations, or run without `--ray`."
        raise InputError(f"A plug-in cannot be sent to Ray's workers ({error}). {remedy}") from None
    finally:
        for name in added:
            cloudpickle.unregister_pickle_by_value(code.modules[name])
    return buffer.getvalue()


def _opened(content: bytes) -> list[Any]:
    members, modules = pickle.loads(content)
    sys.modules.update(modules)
    plugin_packages.update(name.partition(".")[0] for name in modules)
    return members


def _with_fields(obj: Any, reduced: Any) -> Any:
    """cloudpickle makes a class empty and fills it later, but Equinox reads the fields at once."""
    if reduced is NotImplemented or not (isinstance(obj, type) and issubclass(obj, eqx.Module)):
        return reduced
    make, (kind, name, bases, namespace, *more), *rest = reduced
    fields = dataclasses.fields(obj)  # pyright: ignore[reportArgumentType]
    declared = {
        field.name: dataclasses.field(metadata=dict(field.metadata), kw_only=True)
        for field in fields
    }
    namespace = namespace | declared | {"__annotations__": dict.fromkeys(declared, Any)}
    return make, (kind, name, bases, namespace, *more), *rest
