"""What a program written against an earlier surface would trip over. Additions are no break."""

import math
import re

PROSE = {"description", "summary", "title", "example", "examples", "tags", "operationId", "info"}
LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems")
UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


def without_prose(node, is_names=False):
    if isinstance(node, list):
        return [without_prose(item) for item in node]
    if not isinstance(node, dict):
        return node
    return {
        key: without_prose(value, key == "properties" and not is_names)
        for key, value in node.items()
        if is_names or key not in PROSE
    }


def surface_breaks(old, new):
    found = _route_breaks(_inlined(old["openapi"]), _inlined(new["openapi"]))
    # An operator's limits may grow by default, so only a request's defaults are held.
    found += _schema_breaks(_inlined(old["settings"]), _inlined(new["settings"]), "settings")
    for name, flags in old["commands"].items():
        found += _schema_breaks(flags, new["commands"].get(name), name)
    for name, parameters in old["library"].items():
        if name not in new["library"]:
            found.append(f"{name} is gone")
        elif parameters is not None:
            found += _signature_breaks(parameters, new["library"][name], name)
    return found


def value_breaks(old, new, where=""):
    """Objects may gain keys. All else must be equal, but for the rounding of another processor."""
    if isinstance(old, dict) and isinstance(new, dict):
        gone = [f"{where}.{key} is gone" for key in old if key not in new]
        pairs = [(old[key], new[key], f"{where}.{key}") for key in old if key in new]
        return gone + [fault for pair in pairs for fault in value_breaks(*pair)]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [f for k in range(len(old)) for f in value_breaks(old[k], new[k], f"{where}[{k}]")]
    if isinstance(old, float) and isinstance(new, float) and math.isclose(old, new, rel_tol=1e-14):
        return []
    return [] if old == new else [f"{where} was {old!r} and is {new!r}"]


def _inlined(document):
    def inline(node, within=()):
        if isinstance(node, list):
            return [inline(item, within) for item in node]
        if not isinstance(node, dict):
            return node
        rest = {key: inline(value, within) for key, value in node.items() if key != "$ref"}
        if "$ref" not in node or node["$ref"] in within:
            return rest
        target = document
        for step in node["$ref"].split("/")[1:]:
            target = target[step]
        return inline(target, (*within, node["$ref"])) | rest

    return inline(document)


def _operations(openapi):
    """A client never sees the name of a parameter in the path."""
    return {
        f"{method.upper()} {re.sub('{.*?}', '{}', path)}": (path, operation)
        for path, methods in openapi["paths"].items()
        for method, operation in methods.items()
    }


def _request(path, operation):
    """The parameters and bodies, as the schema of one object."""
    properties, required = {}, []
    for p in operation.get("parameters", []):
        name = p["name"].lower() if p["in"] == "header" else p["name"]
        name = re.findall("{(.*?)}", path).index(name) if p["in"] == "path" else name
        properties[f"{p['in']} {name}"] = p["schema"]
        required += [f"{p['in']} {name}"] * p.get("required", False)
    body = operation.get("requestBody", {})
    properties |= {kind: c.get("schema", {}) for kind, c in body.get("content", {}).items()}
    return {"properties": properties, "required": required + ["body"] * body.get("required", False)}


def _replies(operation):
    return {
        "properties": {
            f"{status} {kind}": content.get("schema", {})
            for status, reply in operation["responses"].items()
            for kind, content in reply.get("content", {"empty": {}}).items()
        }
    }


def _route_breaks(old, new):
    found, today = [], _operations(new)
    for name, (path, operation) in _operations(old).items():
        if name not in today:
            found.append(f"{name} is gone")
            continue
        found += _schema_breaks(_request(path, operation), _request(*today[name]), name, "request")
        found += _schema_breaks(_replies(operation), _replies(today[name][1]), name, "reply")
    return found


def _branches(schema):
    """The alternatives of a schema, with one for each value of an enum."""
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return [branch for option in options for branch in _branches(option)]
    if "enum" in schema:
        rest = {key: value for key, value in schema.items() if key != "enum"}
        return [rest | {"const": value} for value in schema["enum"]]
    return [schema]


def _schema_breaks(old, new, where, role="input"):
    if new is None:
        return [f"{where} is gone"]
    found = []
    if role == "request" and old.get("default") is not None:
        found += value_breaks(old["default"], new.get("default"), f"{where}'s default")
    for branch in _branches(old):
        tries = [_branch_breaks(branch, b, where, role) for b in _branches(new) if _fits(branch, b)]
        lost = f"{where} has lost {branch.get('const', branch.get('type'))!r}"
        found += min(tries, key=len, default=[lost])
    return found


def _fits(old, new):
    kinds = (None, old.get("type"), "number" if old.get("type") == "integer" else None)
    return new.get("type") in kinds and new.get("const") in (None, old.get("const"))


def _branch_breaks(old, new, where, role):
    found = []
    for key, schema in old.get("properties", {}).items():
        found += _schema_breaks(schema, new.get("properties", {}).get(key), f"{where} {key}", role)
    for key in ("items", "additionalProperties"):
        if isinstance(old.get(key), dict) and isinstance(new.get(key), dict):
            found += _schema_breaks(old[key], new[key], f"{where}[]", role)
    if role == "reply":
        return found
    tighter = [key for key in LOWER if new.get(key, -math.inf) > old.get(key, -math.inf)]
    tighter += [key for key in UPPER if new.get(key, math.inf) < old.get(key, math.inf)]
    # Whether one pattern admits all that another does cannot be told here.
    tighter += ["pattern"] * ("pattern" in new and "pattern" not in old)
    needed = set(new.get("required", [])) - set(old.get("required", []))
    found += [f"{where} has a tighter {key}" for key in tighter]
    return found + [f"{where} now requires {key}" for key in sorted(needed)]


def _signature_breaks(old, new, where):
    if new is None:
        return [f"{where} cannot be called"]
    found, today = [], {name: (k, kind, default) for k, (name, kind, default) in enumerate(new)}
    for position, (name, kind, default) in enumerate(old):
        if name not in today:
            found.append(f"{where} has lost {name}")
            continue
        new_position, new_kind, new_default = today.pop(name)
        moved = kind != "KEYWORD_ONLY" and new_position != position
        if moved or new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            found.append(f"{where} takes {name} in another way")
        if default not in (None, new_default):
            found.append(f"{where} has another default for {name}")
    return found + [
        f"{where} now requires {name}"
        for name, (_, kind, default) in today.items()
        if default is None and not kind.startswith("VAR_")
    ]
