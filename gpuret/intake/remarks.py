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
# By `Site.altitude_from`, the origins of an altitude that are a judgement, and so deserve a note.
_JUDGED_ORIGINS = {
    "launch": "where the sondes start",
    "profile": "where the profiles start",
}


def _name_files(pieces: Iterable[Piece]) -> str:
    """Name the first of some pieces' files, and count the others."""
    first, *others = sorted({piece.path for piece in pieces})
    name = Path(first).name
    return f"{name} and {len(others):,} more" if others else name


def _shortened(lines: Sequence[str], plural: str) -> list[str]:
    """Return the first few lines, and one that counts the rest, which are called `plural`."""
    shown = list(lines[:_MOST_LINES])
    if len(lines) > _MOST_LINES:
        shown.append(f"... and {len(lines) - _MOST_LINES:,} more {plural}.")
    return shown


def _notes_of(piece: Piece, site: Site) -> Iterator[str]:
    """Yield what had to be judged in one piece."""
    yield from piece.notes
    if piece.datum_clues:
        datum = "sea level" if datum_of(piece, site.stated_altitude) == "sea" else "the instrument"
        yield (
            f"the profiles' heights name no datum, and are taken as above {datum}. "
            "Units such as 'm MSL' or 'm AGL' settle it."
        )
    if not piece.reading:
        yield "read by an earlier gpuret. Give them again to have them read by this one."


def _judgements(pieces: Sequence[Piece], site: Site) -> list[str]:
    """Return a line for each judgement, with the files to which it applies."""
    pieces_by_note = defaultdict(list)
    for piece in pieces:
        for note in _notes_of(piece, site):
            pieces_by_note[note].append(piece)
    lines = [f"{_name_files(affected)}: {note}" for note, affected in pieces_by_note.items()]
    # Each table may ignore other columns, so such lines can be many.
    on_ignored_columns = [line for line in lines if "ignoring" in line]
    others = [line for line in lines if "ignoring" not in line]
    return others + _shortened(on_ignored_columns, "such tables")


def _rivals(pieces: Sequence[Piece]) -> Iterator[tuple[Piece, Piece]]:
    """Yield the pairs of pieces that share a period and a variable, and are not of one datastream.

    The pieces are one instrument's, in order of their first times.
    """
    overlapping: list[Piece] = []
    for piece in pieces:
        overlapping = [earlier for earlier in overlapping if earlier.last >= piece.first]
        for earlier in overlapping:
            shared_variables = (set(earlier.variables) & set(piece.variables)) - set(POSITION)
            if shared_variables and earlier.path != piece.path and earlier.standing != piece.standing:
                yield earlier, piece
        overlapping.append(piece)


def _reason_to_prefer(preferred: Piece, other: Piece) -> str:
    """Say why one piece is used before another."""
    if preferred.instrument != other.instrument:
        return "its option comes first"
    if not other.reading:
        return "it was read by this gpuret"
    if preferred.rank != other.rank:
        return "it is the better kind"
    return "its name sorts first"


def _label(piece: Piece, rival: Piece) -> str:
    """Name a piece's datastream, with its folder if only that tells it from its rival's."""
    stream = piece.stream
    if stream.file_pattern != rival.stream.file_pattern:
        return stream.file_pattern
    return f"{stream.folder_pattern}/{stream.file_pattern}"


def _choices(timeline: Timeline) -> list[str]:
    """Return a line for each pair of datastreams that share times, which says how they are combined."""
    pieces = timeline.catalogue.pieces
    bands = timeline.bands
    # Spectra are rivals whichever option gave them.
    groups = {"spectra": [piece for piece in pieces if piece.grid]}
    for instrument in INSTRUMENTS:
        groups[instrument] = [piece for piece in pieces if piece.instrument == instrument and not piece.grid]

    lines: dict[str, None] = {}  # a set that keeps its order
    for name, group in groups.items():
        for pair in _rivals(group):
            first, second = sorted(pair, key=lambda piece: (bands.get(piece.grid), timeline.standing(piece)))
            if first.grid and bands[first.grid] != bands[second.grid]:
                rule = "their bands are merged, and the first is used where they overlap"
            elif name == "era5" and first.variables != second.variables:
                continue  # a reanalysis may have a file for each variable
            else:
                rule = f"the first is used where both have a value, since {_reason_to_prefer(first, second)}"
            first_label = _label(first, rival=second)
            second_label = _label(second, rival=first)
            lines[f"{name}: '{first_label}' and '{second_label}' share times; {rule}."] = None
    return _shortened(list(lines), "pairs of datastreams")


def notes_on(timeline: Timeline, site: Site) -> list[str]:
    """Return the report's notes, which say what was chosen or judged."""
    notes = _choices(timeline) + _judgements(timeline.catalogue.pieces, site)
    if resampled := [piece for piece in timeline.catalogue.pieces if piece.grid in timeline.resampled]:
        notes.append(
            f"{_name_files(resampled)}: the spectra are resampled to the other files' wavenumbers, "
            "as those of a Fourier spectrometer."
        )
    if site.altitude_from in _JUDGED_ORIGINS:
        notes.append(
            f"The site's altitude is taken as {site.ground:.0f} m, {_JUDGED_ORIGINS[site.altitude_from]}. "
            "--altitude says otherwise."
        )
    return notes


def _counts_from_sea(piece: Piece, site: Site) -> bool:
    """Tell whether a piece has clouds or profiles whose heights count from sea level."""
    return bool(piece.above_sea) or datum_of(piece, site.stated_altitude) == "sea"


def _altitude_warnings(pieces: Sequence[Piece], site: Site) -> Iterator[str]:
    """Warn of an altitude that is needed but unknown, and of files that state another."""
    if site.altitude is None:
        needing_altitude = [piece for piece in pieces if _counts_from_sea(piece, site)]
        if needing_altitude:
            yield (
                "The site's altitude is unknown, so sea level is assumed for the heights of "
                f"{_name_files(needing_altitude)}. Add --altitude."
            )
    disagreeing = []
    their_altitudes = []
    for piece in pieces:
        for key in ("altitude", "ground"):
            if key in piece.site and abs(piece.site[key] - site.ground) > SAME_PLACE:
                disagreeing.append(piece)
                their_altitudes.append(piece.site[key])
    if disagreeing:
        yield (
            f"The site's altitude is taken as {site.ground:.0f} m, but it is {their_altitudes[0]:.0f} m in "
            f"{_name_files(disagreeing)}. Check that they are of one site, and give --altitude."
        )


def site_warnings(pieces: Sequence[Piece], site: Site, coverage: Mapping[str, float]) -> Iterator[str]:
    """Yield the warnings that concern the whole archive. `coverage` is that of `IngestReport`."""
    yield from _altitude_warnings(pieces, site)
    if "era5" in coverage:
        if not site.has_position:
            yield "The site is unknown, so the middle of ERA5's box is used. Add --latitude and --longitude."
        if not any("air_temperature" in piece.variables for piece in pieces if piece.instrument == "era5"):
            yield "No ERA5 file holds the temperature 't'. Request it, and add that file to --era5."
    for instrument, share in coverage.items():
        if not share:
            yield f"No sample has a usable value from --{instrument}. Check its period and its quality flags."
