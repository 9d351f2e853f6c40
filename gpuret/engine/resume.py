"""What an existing product keeps: results of other settings or other input are never mixed into it."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ..compute.executors import Executor
from ..compute.progress import progress
from ..errors import OutputError
from ..storage.locations import Location
from ..storage.zarr_writing import Attributes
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
    """What has become of the input of a product's finished chunks."""

    outdated: list[int]  # chunks whose input is different
    moved: list[int]  # chunks whose results stand, but not their coordinates
    renewed: dict[int, Record]  # for chunks whose results stand, their records as they should now be


def _describe_changes(key: str, before: str | None, after: str | None) -> list[str]:
    """Say how one attribute differs between an old product and a new run."""
    if key in ("settings", "assumptions"):
        was = json.loads(before or "{}")
        now = json.loads(after or "{}")
        changed = [name for name in sorted({*was, *now}) if was.get(name) != now.get(name)]
        return [f"{name} was {was.get(name)}, is {now.get(name)}" for name in changed]
    if key == "backend":  # the device's name follows the first word, and any GPU continues another's work
        before = str(before).split()[0]
        after = str(after).split()[0]
    return [f"{key} was {before}, is {after}"] if before != after else []


def _check_same_tables(location: Location, old: Attributes, new: Attributes) -> None:
    old_tables = json.loads(old.get(TABLES, "{}"))
    for name, values in json.loads(new[TABLES]).items():
        if old_tables.get(name) != values:
            raise OutputError(
                f"{location} was made with other values in the table {name}. If another machine built that, "
                "set GPURET_CACHE_DIR to its cache folder. Otherwise add --overwrite to remake the product."
            )


def check_same_recipe(location: Location, old: Attributes, new: Attributes) -> None:
    """Raise unless a run with the attributes `new` may add to the product that has the attributes `old`."""
    if "gpuret_product_format" not in old:
        raise OutputError(f"{location} is an archive, not a product. Choose another output.")
    if reason := distrust(old):
        raise OutputError(f"{location} {reason}. Add --overwrite to remake it.")
    # Another kind of back end, or a Monte Carlo study, has other code too, but deserves a message of its own.
    is_same_kind = all(old.get(key, "")[:4] == new.get(key, "")[:4] for key in ("backend", "draws"))
    if old.get("method") == new["method"] and is_same_kind and old.get(CODE) != new[CODE]:
        raise OutputError(
            f"{location} was made by gpuret {old.get('gpuret_version')} with other code for "
            f"{new['method']}, whose results may differ. Add --overwrite to remake it."
        )
    # The first difference is reported, so the most telling attributes come first.
    others = sorted({*old, *new} - {*_FREE_TO_CHANGE, CODE, TABLES})
    for key in ("method", "settings", "assumptions", *others, CODE):
        if changes := _describe_changes(key, before=old.get(key), after=new.get(key)):
            raise OutputError(
                f"{location} was made differently ({'; '.join(changes)}). "
                "Choose another output, or add --overwrite to replace it."
            )
    _check_same_tables(location, old, new)


def changed_chunks(
    job: Job, executor: Executor, done: Mapping[int, Record], stamps: Mapping[int, str]
) -> Changes:
    """Find the finished chunks whose input is no longer what they were made from.

    Only the chunks whose stamp or coordinates differ are read again.
    """
    source = job.source.current()
    row_spans = {}
    for chunk, record in sorted(done.items()):
        first_row = job.plan.rows(chunk).start
        row_spans[chunk] = slice(first_row, first_row + record.rows)
    outdated = [chunk for chunk, rows in row_spans.items() if rows.stop > source.shape[0]]  # the input shrank
    present = [chunk for chunk in row_spans if chunk not in outdated]
    places = dict(zip(present, place_hashes(source, (row_spans[chunk] for chunk in present)), strict=True))
    moved = {chunk for chunk in present if places[chunk] != done[chunk].coords}
    doubtful = [chunk for chunk in present if chunk in moved or done[chunk].stamp != stamps.get(chunk)]

    renewed = {}
    with progress("Checking the input", len(doubtful), "chunks") as advance:

        def compare(chunk_and_rows: tuple[int, int], content: str | Exception | None) -> None:
            chunk, _ = chunk_and_rows
            if content == done[chunk].content:
                renewed[chunk] = replace(done[chunk], stamp=stamps.get(chunk, ""), coords=places[chunk])
            elif isinstance(content, str) or chunk in moved:  # input that cannot be read undoes nothing else
                outdated.append(chunk)
            advance(1)

        executor.map(input_content, job, [(chunk, done[chunk].rows) for chunk in doubtful], compare)
    return Changes(
        outdated=sorted(outdated),
        moved=sorted(moved - set(outdated)),
        renewed={chunk: record for chunk, record in renewed.items() if record != done[chunk]},
    )
