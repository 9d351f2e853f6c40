"""What an ingest did, and what the archive covers after it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..archive.times import format_time
from .assembly.members import Timeline
from .checks import CHECKS, joined_periods
from .instruments import INSTRUMENTS
from .manifest import Manifest, Piece
from .remarks import notes_on, site_warnings
from .site import site_of

_PERIODS_SHOWN = 3  # in the warning of one check
Period = tuple[str, str, int]  # its first and last time, and the number of samples in it that fail


def files_by_instrument(pieces: Iterable[Piece]) -> dict[str, int]:
    """Count the files from which some pieces came."""
    files = {(piece.instrument, piece.path) for piece in pieces}
    return dict(Counter(instrument for instrument, _ in files))


def _time_text(time: int) -> str:
    """Write a time in ns as a date and a time of day."""
    return format_time(np.datetime64(time, "ns"))


def _failed_checks(manifest: Manifest) -> dict[str, list[Period]]:
    """Return the periods in which samples fail each check, joined across the chunks."""
    failed = {}
    for check in CHECKS:
        periods = joined_periods(
            period for chunk in manifest.chunks for period in chunk.failed.get(check, ())
        )
        if periods:
            failed[check] = [(_time_text(first), _time_text(last), count) for first, last, count in periods]
    return failed


def _samples_in(period: Period) -> int:
    _, _, samples = period
    return samples


def _check_warning(check: str, periods: list[Period]) -> str:
    """Word the warning for a failed check, which names its longest periods in order of time."""
    longest = sorted(periods, key=_samples_in, reverse=True)[:_PERIODS_SHOWN]
    when = ", ".join(first if first == last else f"{first} to {last}" for first, last, _ in sorted(longest))
    if len(periods) > len(longest):
        when += f" and {len(periods) - len(longest):,} shorter periods"
    count = sum(_samples_in(period) for period in periods)
    noun = "samples" if count > 1 else "sample"
    return f"In {count:,} {noun} ({when}), {CHECKS[check]}"


@dataclass(frozen=True)
class IngestReport:
    """What `ingest` returns. As a string, it is the text that the command prints."""

    archive: str  # its path
    samples: int  # in the archive
    period: tuple[str, str]  # the times of the first and the last sample
    read: dict[str, int]  # files by instrument, in this ingest
    held: dict[str, int]  # files by instrument, in the archive
    coverage: dict[str, float]  # share of the samples with a usable value, by instrument
    skipped: dict[str, str]  # why, by file
    spectra_dropped: int  # of all the archive's files
    notes: list[str] = field(default_factory=list)  # what was judged or chosen
    warnings: list[str] = field(default_factory=list)  # what looks wrong
    failed_checks: dict[str, list[Period]] = field(default_factory=dict)  # by the name of the check

    @classmethod
    def of(
        cls,
        archive: str,
        manifest: Manifest,
        timeline: Timeline,
        read: dict[str, int],
        skipped: dict[str, str],
    ) -> "IngestReport":
        """Report on an archive, given what this ingest has `read` and `skipped`."""
        samples = sum(chunk.rows for chunk in manifest.chunks)
        covered_samples = Counter[str]()
        for chunk in manifest.chunks:
            covered_samples.update(chunk.coverage)
        held = files_by_instrument(manifest.pieces)
        coverage = {name: covered_samples[name] / samples for name in INSTRUMENTS if name in held}

        site = site_of(manifest.pieces, manifest.options)
        failed_checks = _failed_checks(manifest)
        warnings = list(site_warnings(manifest.pieces, site, coverage))
        warnings += [_check_warning(check, periods) for check, periods in failed_checks.items()]
        return cls(
            archive=archive,
            samples=samples,
            period=(_time_text(manifest.chunks[0].first), _time_text(manifest.chunks[-1].last)),
            read=read,
            held=held,
            coverage=coverage,
            skipped=skipped,
            spectra_dropped=sum(piece.dropped for piece in manifest.pieces),
            notes=notes_on(timeline, site),
            warnings=warnings,
            failed_checks=failed_checks,
        )

    def __str__(self) -> str:
        first, last = self.period
        lines = [
            f"{self.archive}: {self.samples:,} samples, {first} to {last}",
            f"  {'instrument':<12}{'files read':>12}{'files in all':>14}{'coverage':>11}",
        ]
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
            lines.append(f"Skipped {len(self.skipped):,} files:")
            lines += [f"  {reason}" for reason in self.skipped.values()]
        lines += [f"Note: {note}" for note in self.notes]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(lines)
