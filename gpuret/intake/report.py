"""What an ingest did, and what the archive now covers."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ..archive.times import format_time
from .assembly.members import Timeline
from .checks import CHECKS, joined_periods
from .instruments import INSTRUMENTS
from .manifest import Manifest
from .remarks import notes_on, site_warnings
from .site import site_of

_PERIODS_SHOWN = 3
Period = tuple[str, str, int]  # first, last, and the samples in it that fail


def _clock(time: int) -> str:
    return format_time(np.datetime64(time, "ns"))


def _failed_checks(manifest: Manifest) -> dict[str, list[Period]]:
    joined = {
        name: joined_periods(own for chunk in manifest.chunks for own in chunk.failed.get(name, ()))
        for name in CHECKS
    }
    return {
        name: [(_clock(first), _clock(last), count) for first, last, count in own]
        for name, own in joined.items()
        if own
    }


def _warning(check: str, periods: list[Period]) -> str:
    longest = sorted(sorted(periods, key=lambda own: -own[2])[:_PERIODS_SHOWN])
    when = ", ".join(first if first == last else f"{first} to {last}" for first, last, _ in longest)
    when += f" and {len(periods) - len(longest):,} shorter periods" if len(periods) > len(longest) else ""
    count = sum(own[2] for own in periods)
    return f"In {count:,} sample{'s' * (count > 1)} ({when}), {CHECKS[check]}"


@dataclass(frozen=True)
class IngestReport:
    archive: str
    samples: int
    period: tuple[str, str]
    read: dict[str, int]  # files by instrument, in this ingest
    held: dict[str, int]  # files by instrument, in the archive
    coverage: dict[str, float]  # share of the samples with a usable value, by instrument
    skipped: dict[str, str]  # why, by file
    spectra_dropped: int
    notes: list[str] = field(default_factory=list)  # what was judged or chosen
    warnings: list[str] = field(default_factory=list)  # what looks wrong
    failed_checks: dict[str, list[Period]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        archive: str,
        manifest: Manifest,
        timeline: Timeline,
        read: dict[str, int],
        skipped: dict[str, str],
    ) -> "IngestReport":
        samples, covered = sum(chunk.rows for chunk in manifest.chunks), Counter[str]()
        for chunk in manifest.chunks:
            covered.update(chunk.coverage)
        held = Counter(
            instrument for instrument, _ in {(own.instrument, own.path) for own in manifest.pieces}
        )
        site, failed = site_of(manifest.pieces, manifest.options), _failed_checks(manifest)
        coverage = {name: covered[name] / samples for name in INSTRUMENTS if name in held}
        return cls(
            archive,
            samples,
            (_clock(manifest.chunks[0].first), _clock(manifest.chunks[-1].last)),
            read,
            dict(held),
            coverage,
            skipped,
            sum(own.dropped for own in manifest.pieces),
            notes_on(timeline, site),
            [*site_warnings(manifest.pieces, site, coverage), *(_warning(*own) for own in failed.items())],
            failed,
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
        lines += [*(f"Note: {own}" for own in self.notes), *(f"Warning: {own}" for own in self.warnings)]
        return "\n".join(lines)
