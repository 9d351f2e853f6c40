"""How far a product is, from its ledger."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import xarray as xr

from ..archive.opening import open_archive
from ..archive.times import format_time
from ..errors import InputError
from ..storage.fingerprints import harm_to
from ..storage.locations import Listing, Location
from ..storage.zarr_writing import read_root_attrs
from .ledger import ChunkPlan, Ledger, Record
from .provenance import warning_for

_MOST_GAPS_SHOWN = 20


@dataclass(frozen=True)
class Gap:
    """Rows of a product that hold no results."""

    rows: range
    reason: str
    period: str = ""

    def __str__(self) -> str:
        when = f" ({self.period})" if self.period else ""
        return f"rows {self.rows.start} to {self.rows.stop - 1}{when}: {self.reason}"


@dataclass(frozen=True)
class Summary:
    """The state of a product, and what the run that returned it added."""

    output: str
    method: str
    backend: str
    samples: int
    counts: dict[str, int]  # samples by status
    gaps: tuple[Gap, ...]
    computed: int = 0  # samples
    seconds: float = 0.0
    warning: str = ""

    def __str__(self) -> str:
        state = "incomplete" if self.gaps else "complete"
        lines = [f"{self.output}: {self.method} on {self.backend}, {self.samples:,} samples, {state}"]
        lines += [self.warning] if self.warning else []
        for name, count in Counter(self.counts).most_common():
            lines.append(f"  {name:<22}{count:>12,} {100 * count / self.samples:6.1f} %")
        lines += [f"  missing {gap}" for gap in self.gaps[:_MOST_GAPS_SHOWN]]
        if len(self.gaps) > _MOST_GAPS_SHOWN:
            lines.append(f"  and {len(self.gaps) - _MOST_GAPS_SHOWN} more gaps")
        if self.computed:
            lines.append(
                f"Computed {self.computed:,} samples in {self.seconds:.1f} s "
                f"({self.computed / self.seconds:,.0f} samples/s)."
            )
        kept = self.samples - self.computed - self.counts.get("not_processed", 0)
        if self.seconds and kept:
            lines.append(f"Kept {kept:,} samples from earlier runs.")
        return "\n".join(lines)


class Harm(NamedTuple):
    """What has become of files since they were written."""

    frame: str  # of the coordinates or the metadata, which all chunks need
    chunks: dict[int, str]


def _harm_to_frame(location: Location, listing: Listing, verify: bool) -> str:
    frame = Ledger(location).frame()
    if not frame:
        return ""
    if not frame.places:
        return "it is half laid out"
    if harm := harm_to(location, frame.files, listing, verify):
        return harm
    return "" if read_root_attrs(location) else "the file zarr.json is gone or damaged"


def _harm_to_chunk(location: Location, chunk: int, record: Record, listing: Listing, verify: bool) -> str:
    if record.files is not None:
        return harm_to(location, record.files, listing, verify)
    # The first release's records name no files, but every finished chunk has a status.
    has_status = any(f"status/c/{chunk}{'/0' * further_axes}" in listing for further_axes in range(8))
    return "its status is gone" if record.rows and not has_status else ""


def find_harm(location: Location, records: Mapping[int, Record], listing: Listing, verify: bool) -> Harm:
    """Compare a store's files with its records: by size from `listing`, and with `verify` by their bytes."""
    harms = {
        chunk: _harm_to_chunk(location, chunk, record, listing, verify) for chunk, record in records.items()
    }
    return Harm(
        frame=_harm_to_frame(location, listing, verify),
        chunks={chunk: harm for chunk, harm in harms.items() if harm},
    )


def _gaps(plan: ChunkPlan, reasons: list[str], time: xr.Variable | None) -> tuple[Gap, ...]:
    """Join neighbouring chunks that are missing for the same reason. A finished chunk's reason is empty."""
    has_dates = time is not None and time.dtype.kind == "M" and time.shape == plan.shape[:1]
    gaps = []
    for reason, group in groupby(plan.chunks, reasons.__getitem__):
        if not reason:
            continue
        chunks = list(group)
        rows = range(plan.rows(chunks[0]).start, plan.rows(chunks[-1]).stop)
        period = ""
        if time is not None and has_dates:
            period = " to ".join(map(format_time, time[[rows[0], rows[-1]]].values))
        gaps.append(Gap(rows=rows, reason=reason, period=period))
    return tuple(gaps)


def product_status(
    location: Location, unrecorded: dict[int, Record] | None = None, verify: bool = False
) -> Summary:
    """Return the state of a stored product.

    `unrecorded` holds failures that the ledger may not have had room for. `verify` reads every file.
    """
    ledger = Ledger(location)
    plan = ledger.plan()
    frame = ledger.frame()
    attrs = read_root_attrs(location) or (frame.attrs if frame else {})
    if "gpuret_product_format" not in attrs:
        raise InputError(f"{location} is not a gpuret product. Give the OUTPUT of 'gpuret run'.")
    if plan is None:
        raise InputError(
            f"{location} has no record of its chunks, so none counts as done. Repeat its 'gpuret run'."
        )
    records = ledger.records() | (unrecorded or {})
    harm = find_harm(location, records, location.files(), verify)

    samples_per_row = math.prod(plan.shape[1:])
    counts = Counter[str]()
    reasons = []
    for chunk in plan.chunks:
        damage = harm.frame or harm.chunks.get(chunk)
        record = Record(error=damage) if damage else records.get(chunk, Record())
        if record.rows == plan.row_count(chunk):
            counts.update(record.counts)
            reasons.append("")
        else:
            counts["not_processed"] += plan.row_count(chunk) * samples_per_row
            reasons.append(record.error or "not processed yet")

    time = None
    if any(reasons) and not harm.frame:
        time = open_archive(location, indexed=False).variables.get("time")
    return Summary(
        output=str(location),
        method=attrs["method"],
        backend=attrs["backend"],
        samples=math.prod(plan.shape),
        counts=dict(counts),
        gaps=_gaps(plan, reasons, time),
        warning=warning_for(str(location), attrs),
    )
