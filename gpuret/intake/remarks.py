"""The report's sentences: what ingest had to judge or choose, and what a user should look into."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from .assembly.members import Timeline
from .collocation.track import POSITION
from .instruments import INSTRUMENTS
from .manifest import Piece
from .site import SAME_PLACE, Site, datum_of

_MOST_LINES = 5  # of one kind
_ORIGINS = {
    "launch": "where the sondes start",
    "profile": "where the profiles start",
}


def _files(pieces: Iterable[Piece]) -> str:
    first, *others = sorted({own.path for own in pieces})
    return Path(first).name + (f" and {len(others):,} more" if others else "")


def _some(lines: Sequence[str], what: str) -> list[str]:
    rest = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], *([f"... and {rest:,} more {what}."] if rest > 0 else [])]


def _judgements(pieces: Sequence[Piece], site: Site) -> list[str]:
    by_text = defaultdict(list)
    for piece in pieces:
        for text in piece.notes:
            by_text[text].append(piece)
        if piece.datum_clues:
            where = "sea level" if datum_of(piece, site.stated_altitude) == "sea" else "the instrument"
            text = f"the profiles' heights name no datum, and are taken as above {where}."
            text += " Units such as 'm MSL' or 'm AGL' settle it."
            by_text[text].append(piece)
        if not piece.reading:
            by_text["read by an earlier gpuret. Give them again to have them read by this one."].append(piece)
    lines = [f"{_files(own)}: {text}" for text, own in by_text.items()]
    return [
        *(own for own in lines if "ignoring" not in own),
        *_some([own for own in lines if "ignoring" in own], "such tables"),
    ]


def _rivals(pieces: Sequence[Piece]) -> Iterator[tuple[Piece, Piece]]:
    """Pairs of an instrument's files that share a period and a variable, and are not of one datastream."""
    running: list[Piece] = []
    for piece in pieces:
        running = [own for own in running if own.last >= piece.first]
        for other in running:
            shared = set(other.variables) & set(piece.variables) - set(POSITION)
            if shared and other.path != piece.path and other.standing != piece.standing:
                yield other, piece
        running.append(piece)


def _choices(timeline: Timeline) -> list[str]:
    lines: dict[str, None] = {}
    groups = {
        "spectra": [own for own in timeline.catalogue.pieces if own.grid],
        **{
            name: [own for own in timeline.catalogue.pieces if own.instrument == name and not own.grid]
            for name in INSTRUMENTS
        },
    }
    for name, pieces in groups.items():
        for pair in _rivals(pieces):
            first, second = sorted(
                pair, key=lambda own: (timeline.bands.get(own.grid), timeline.standing(own))
            )
            if first.grid and timeline.bands[first.grid] != timeline.bands[second.grid]:
                rule = "their bands are merged, and the first is used where they overlap"
            elif name == "era5" and first.variables != second.variables:
                continue
            else:
                why = "it is the better kind" if first.rank != second.rank else "its name sorts first"
                why = "it was read by this gpuret" if not second.reading else why
                why = "its option comes first" if first.instrument != second.instrument else why
                rule = f"the first is used where both have a value, since {why}"
            labels = [
                own.stream[0] if first.stream[0] != second.stream[0] else "/".join(own.stream[::-1])
                for own in (first, second)
            ]
            lines[f"{name}: '{labels[0]}' and '{labels[1]}' share times; {rule}."] = None
    return _some(list(lines), "pairs of datastreams")


def _counts_from_sea(piece: Piece, site: Site) -> bool:
    return bool(piece.above_sea) or datum_of(piece, site.stated_altitude) == "sea"


def notes_on(timeline: Timeline, site: Site) -> list[str]:
    notes = [*_choices(timeline), *_judgements(timeline.catalogue.pieces, site)]
    if site.altitude_from in _ORIGINS:
        notes.append(
            f"The site's altitude is taken as {site.ground:.0f} m, {_ORIGINS[site.altitude_from]}. "
            "--altitude says otherwise."
        )
    return notes


def site_warnings(pieces: Sequence[Piece], site: Site, coverage: Mapping[str, float]) -> Iterator[str]:
    if site.altitude is None and (needing := [own for own in pieces if _counts_from_sea(own, site)]):
        yield (
            f"The site's altitude is unknown, so sea level is assumed for the heights of {_files(needing)}. "
            "Add --altitude."
        )
    stated = [(own, own.site[key]) for own in pieces for key in ("altitude", "ground") if key in own.site]
    if others := [(own, altitude) for own, altitude in stated if abs(altitude - site.ground) > SAME_PLACE]:
        yield (
            f"The site's altitude is taken as {site.ground:.0f} m, but it is {others[0][1]:.0f} m in "
            f"{_files(own for own, _ in others)}. Check that they are of one site, and give --altitude."
        )
    if "era5" in coverage and None in site[:2]:
        yield "The site is unknown, so the middle of ERA5's box is used. Add --latitude and --longitude."
    if "era5" in coverage and not any(
        "air_temperature" in own.variables for own in pieces if own.instrument == "era5"
    ):
        yield "No ERA5 file holds the temperature 't'. Request it, and add that file to --era5."
    for name in (name for name, share in coverage.items() if not share):
        yield f"No sample has a usable value from --{name}. Check its period and its quality flags."
