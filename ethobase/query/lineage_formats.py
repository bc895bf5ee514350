"""A lineage graph as a tree, JSON, W3C PROV or a Mermaid diagram."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from typing import Any

Graph = dict[str, Any]  # the fields of Lineage


def result_name(result: dict[str, Any]) -> str:
    animals = {member["subject"] for member in result["cohort"]}
    scope = result["session"] or (f"{len(animals)} animals" if animals else "")
    return " ".join(filter(None, [result["table"], scope, result["part"]]))


def as_tree(graph: Graph) -> str:
    results, inputs, sources = (_by_id(graph[name]) for name in ("results", "inputs", "sources"))
    shown: set[str] = set()
    versions: list[dict[str, str]] = []

    def branch(node: str) -> Iterator[str]:
        if node in inputs:
            entry = inputs[node]
            yield entry["what"] + ("" if entry["current"] else " (superseded)")
            files = [sources[source] for source in entry["sources"]]
            yield from _children([[f"{file['name']}  sha256 {file['sha256']}"] for file in files])
            return
        result = results[node]
        yield f"{result_name(result)}  [{node}]{' (as above)' * (node in shown)}"
        if node in shown:
            return
        shown.add(node)
        lines = [f"parameters: {_pairs(result['parameters'])}"] * bool(result["parameters"])
        if "run_s" in result:
            run = f"computed {result['computed_at'][:19]} UTC in {result['run_s']:.2f} s"
            lines.append(f"{run}, method version {result['method_version']}")
            if result["versions"] not in versions[-1:]:
                versions.append(result["versions"])
                lines.append(f"versions: {_pairs(result['versions'], ' ')}")
            lines += [f"reason: {result['reason']}"] * bool(result["reason"])
        below = [list(branch(child)) for child in (*result["upstream"], *result["inputs"])]
        yield from _children([[line] for line in lines] + below)

    heads = [
        f"{each['study']}.{each['analysis']} ({each['kind']}): {_pairs(each['parameters'])}"
        for each in graph["analyses"]
    ]
    return "\n".join([*heads, *(line for root in graph["roots"] for line in branch(root))])


def as_prov(graph: Graph) -> str:
    from prov.model import ProvDocument

    document = ProvDocument()
    document.add_namespace("eb", "urn:ethobase:")

    def attributes(row: dict[str, Any], *names: str) -> dict[Any, Any]:
        values = {name: row[name] for name in names if row.get(name) not in (None, "", [], {})}
        return {
            f"eb:{name}": json.dumps(value) if isinstance(value, dict | list) else value
            for name, value in values.items()
        }

    for file in graph["sources"]:
        known = attributes(file, "sha256", "size_bytes", "kind", "reader_version", "options")
        document.entity(f"eb:file-{file['id']}", {"prov:label": file["name"], **known})
    for entry in graph["inputs"]:
        document.entity(f"eb:input-{entry['id']}", {"prov:label": entry["what"]})
        for source in entry["sources"]:
            document.wasDerivedFrom(f"eb:input-{entry['id']}", f"eb:file-{source}")
    for result in graph["results"]:
        name, run = f"eb:result-{result['id']}", f"eb:run-{result['id']}"
        label = {"prov:label": result_name(result)}
        document.entity(name, label | attributes(result, "table", "session", "reason", "cohort"))
        started = result.get("computed_at") and f"{result['computed_at']}+00:00"
        how = attributes(result, "method_version", "parameters", "facts", "versions", "run_s")
        document.activity(run, started, None, how)
        document.wasGeneratedBy(name, run)
        for kind, key in (("result", "upstream"), ("input", "inputs")):
            for used in result[key]:
                document.used(run, f"eb:{kind}-{used}")
    return str(document.serialize(format="json", indent=1))


def as_mermaid(graph: Graph) -> str:
    lines = ["flowchart LR"]
    for file in graph["sources"]:
        lines.append(f'  n{file["id"]}[("{_escaped(file["name"])}<br>{file["sha256"][:12]}")]')
    for entry in graph["inputs"]:
        lines.append(f'  n{entry["id"]}["{_escaped(entry["what"])}"]')
        lines += [f"  n{source} --> n{entry['id']}" for source in entry["sources"]]
    for result in graph["results"]:
        lines.append(f'  n{result["id"]}(["{_escaped(result_name(result))}"])')
        parents = (*result["upstream"], *result["inputs"])
        lines += [f"  n{parent} --> n{result['id']}" for parent in parents]
    return "\n".join(lines)


RENDERERS: dict[str, Callable[[Graph], str]] = {
    "tree": as_tree,
    "json": lambda graph: json.dumps(graph, indent=1),
    "prov": as_prov,
    "mermaid": as_mermaid,
}


def _by_id(rows: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    return {row["id"]: row for row in rows}


def _pairs(values: dict[str, Any], sign: str = "=") -> str:
    return ", ".join(f"{name}{sign}{values[name]}" for name in sorted(values))


def _children(children: list[list[str]]) -> Iterator[str]:
    for index, (first, *rest) in enumerate(children):
        is_last = index == len(children) - 1
        yield ("└─ " if is_last else "├─ ") + first
        yield from (("   " if is_last else "│  ") + line for line in rest)


def _escaped(text: str) -> str:
    return "".join(c if c.isalnum() or c in " _.-" else f"#{ord(c)};" for c in text)
