"""What an ingest did, and what the archive now covers."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..archive.times import format_time
from .instruments import INSTRUMENTS
from .manifest import Manifest


@dataclass(frozen=True)
class IngestReport:
    archive: str
    samples: int
    period: tuple[str, str]
    read: dict[str, int]  # files by instrument, in this ingest
    held: dict[str, int]  # files by instrument, in the archive
    coverage: dict[str, float]  # share of the samples, by instrument
    skipped: dict[str, str]  # why, by file
    spectra_dropped: int

    @classmethod
    def of(
        cls, archive: str, manifest: Manifest, read: dict[str, int], skipped: dict[str, str]
    ) -> "IngestReport":
        samples, covered = sum(chunk.rows for chunk in manifest.chunks), Counter[str]()
        for chunk in manifest.chunks:
            covered.update(chunk.coverage)
        held = Counter(
            instrument for instrument, _ in {(own.instrument, own.path) for own in manifest.pieces}
        )
        first, last = (
            format_time(np.datetime64(own, "ns"))
            for own in (manifest.chunks[0].first, manifest.chunks[-1].last)
        )
        coverage = {name: covered[name] / samples for name in INSTRUMENTS if name in held}
        return cls(
            archive,
            samples,
            (first, last),
            read,
            dict(held),
            coverage,
            skipped,
            sum(own.dropped for own in manifest.pieces),
        )

    def __str__(self) -> str:
        lines = [f"{self.archive}: {self.samples:,} samples, {self.period[0]} to {self.period[1]}"]
        lines.append(f"  {'instrument':<12}{'files read':>12}{'files in all':>14}{'coverage':>11}")
        for name, share in self.coverage.items():
            lines.append(
                f"  {name:<12}{self.read.get(name, 0):>12,}{self.held[name]:>14,}{100 * share:>9.1f} %"
            )
        if self.spectra_dropped:
            lines.append(
                f"Left out {self.spectra_dropped:,} spectra: "
                "hatch not open, missing, repeated or not a wanted view."
            )
        if self.skipped:
            lines += [
                f"Skipped {len(self.skipped):,} files:",
                *(f"  {reason}" for reason in self.skipped.values()),
            ]
        return "\n".join(lines)
