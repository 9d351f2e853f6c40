"""What an existing product keeps: results of other settings or other input are never mixed into it."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ..compute.executors import Executor
from ..compute.progress import progress
from ..errors import OutputError
from ..storage.locations import Location
from .chunks import Job, input_content, place_hashes
from .ledger import Record
from .provenance import CODE, TABLES, distrust

# A moved archive is known by its content, and one machine may go on from another's work.
_FREE_TO_CHANGE = (
    "input",
    "input_title",
    "profiles",
    "device",
    "libraries",
    "gpuret_version",
    "source",
    "title",
    "references",
)


class Changes(NamedTuple):
    outdated: list[int]
    moved: list[int]  # whose results stand, but not their coordinates
    renewed: dict[int, Record]  # of those whose results stand, as their records should now be


def check_same_recipe(location: Location, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    if "gpuret_product_format" not in old:
        raise OutputError(f"{location} is an archive, not a product. Choose another output.")
    if reason := distrust(old):
        raise OutputError(f"{location} {reason}. Add --overwrite to remake it.")
    if (
        old.get("method") == new["method"]
        and old.get(CODE) != new[CODE]
        and all(old.get(key, "")[:4] == new.get(key, "")[:4] for key in ("backend", "draws"))
    ):
        raise OutputError(
            f"{location} was made by gpuret {old.get('gpuret_version')} with other code for "
            f"{new['method']}, whose results may differ. Add --overwrite to remake it."
        )
    changes = []
    for key in (
        "method",
        "settings",
        "assumptions",
        *sorted({*old, *new} - {*_FREE_TO_CHANGE, CODE, TABLES}),
        CODE,
    ):
        before, after = old.get(key), new.get(key)
        if key == "backend":  # any GPU continues another's work
            before, after = str(before).split()[0], str(after).split()[0]
        if key in ("settings", "assumptions"):
            was, now = json.loads(before or "{}"), json.loads(after or "{}")
            changes = [
                f"{name} was {was.get(name)}, is {now.get(name)}"
                for name in sorted({*was, *now})
                if was.get(name) != now.get(name)
            ]
        elif before != after:
            changes = [f"{key} was {before}, is {after}"]
        if changes:
            raise OutputError(
                f"{location} was made differently ({'; '.join(changes)}). "
                "Choose another output, or add --overwrite to replace it."
            )
    old_tables = json.loads(old.get(TABLES, "{}"))
    for name, values in json.loads(new[TABLES]).items():
        if old_tables.get(name) != values:
            raise OutputError(
                f"{location} was made with other values in the table {name}. If another machine built that, "
                "set GPURET_CACHE_DIR to its cache folder. Otherwise add --overwrite to remake the product."
            )


def changed_chunks(
    job: Job, executor: Executor, done: Mapping[int, Record], stamps: Mapping[int, str]
) -> Changes:
    """Of finished chunks whose input is no longer what they were made from."""
    plan, source = job.plan, job.source.current()
    spans = {
        chunk: slice(start := plan.rows(chunk).start, start + own.rows) for chunk, own in sorted(done.items())
    }
    changed = [chunk for chunk, span in spans.items() if span.stop > source.shape[0]]
    kept = [chunk for chunk in spans if chunk not in changed]
    places = dict(zip(kept, place_hashes(source, map(spans.__getitem__, kept)), strict=True))
    moved = {chunk: place for chunk, place in places.items() if place != done[chunk].coords}
    doubtful = [
        (chunk, done[chunk].rows)
        for chunk in kept
        if chunk in moved or done[chunk].stamp != stamps.get(chunk)
    ]
    confirmed = []
    with progress("Checking the input", len(doubtful), "chunks") as advance:

        def finished(item: tuple[int, int], content: Any) -> None:
            if content == done[item[0]].content:
                confirmed.append(item[0])
            elif isinstance(content, str) or item[0] in moved:
                changed.append(item[0])
            advance(1)

        executor.map(input_content, job, doubtful, finished)
    renewed = {
        chunk: replace(done[chunk], stamp=stamps.get(chunk, ""), coords=places[chunk]) for chunk in confirmed
    }
    return Changes(
        sorted(changed),
        sorted(set(moved) - set(changed)),
        {chunk: own for chunk, own in renewed.items() if own != done[chunk]},
    )
