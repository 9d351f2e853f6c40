"""How far a product is, from its ledger."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import groupby

from ..archive.opening import open_archive
from ..archive.times import format_time
from ..errors import InputError
from ..storage.locations import Location
from ..storage.zarr_writing import read_root_attrs
from .ledger import Ledger, Record
from .provenance import warning_for


@dataclass(frozen=True)
class Gap:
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
        lines += [f"  missing {gap}" for gap in self.gaps[:20]]
        if len(self.gaps) > 20:
            lines.append(f"  and {len(self.gaps) - 20} more gaps")
        if self.computed:
            lines.append(
                f"Computed {self.computed:,} samples in {self.seconds:.1f} s "
                f"({self.computed / self.seconds:,.0f} samples/s)."
            )
        if self.seconds and (kept := self.samples - self.computed - self.counts.get("not_processed", 0)):
            lines.append(f"Kept {kept:,} samples from earlier runs.")
        return "\n".join(lines)


def product_status(location: Location, unrecorded: dict[int, Record] | None = None) -> Summary:
    """`unrecorded` holds failures that the ledger may not have had room for."""
    attrs, ledger = read_root_attrs(location), Ledger(location)
    plan = ledger.plan()
    if "gpuret_product_format" not in attrs:
        raise InputError(f"{location} is not a gpuret product. Give the OUTPUT of 'gpuret run'.")
    if plan is None:
        raise InputError(
            f"{location} has no record of its chunks, so none counts as done. Repeat its 'gpuret run'."
        )
    records, per_row = ledger.records() | (unrecorded or {}), math.prod(plan.shape[1:])
    counts, reasons = Counter[str](), []
    for chunk in plan.chunks:
        record, rows = records.get(chunk, Record()), plan.rows(chunk)
        is_done = record.rows == rows.stop - rows.start
        counts.update(record.counts if is_done else {"not_processed": (rows.stop - rows.start) * per_row})
        reasons.append("" if is_done else record.error or "not processed yet")
    time = open_archive(location).variables.get("time") if any(reasons) else None
    gaps = []
    for reason, group in groupby(plan.chunks, reasons.__getitem__):
        chunks = list(group)
        span = range(plan.rows(chunks[0]).start, plan.rows(chunks[-1]).stop)
        if reason and time is not None and time.dtype.kind == "M" and time.shape == plan.shape[:1]:
            gaps.append(Gap(span, reason, " to ".join(map(format_time, time.values[[span[0], span[-1]]]))))
        elif reason:
            gaps.append(Gap(span, reason))
    return Summary(
        str(location),
        attrs["method"],
        attrs["backend"],
        math.prod(plan.shape),
        dict(counts),
        tuple(gaps),
        warning=warning_for(str(location), attrs),
    )
