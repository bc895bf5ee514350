"""Cell counts, from plain tables and from QuPath's measurements of annotations."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ethobase.errors import suggest
from ethobase.ids import fold
from ethobase.ingest import vocabulary
from ethobase.ingest.record_sheets import fields
from ethobase.ingest.record_sheets.animals import add_passing_facts
from ethobase.ingest.record_sheets.attributes import own_headers, read_attributes
from ethobase.ingest.record_sheets.fields import HEMISPHERE, REGION, SECTION, SUBJECT, required
from ethobase.ingest.record_sheets.kind import Builder, Kind, Values, claims, in_order, pick
from ethobase.ingest.records import Record
from ethobase.ingest.sheet import CellError, Column, Numbers, Row, Table
from ethobase.schemas.histology import CellCount

_NAMED_COUNT = re.compile(r"(.{1,128}?)[\s_](?:cell[\s_])?(?:counts?|cells)", re.IGNORECASE)
_QUPATH_COUNT = re.compile(r"Num[\s_](?!.*[\s_]per[\s_])(?!points)(.{1,128})", re.IGNORECASE)
_N_CELLS = Column(
    "n_cells",
    "number",
    ("count", "counts", "cell_count", "cell_counts", "cells", "num_cells", "number_of_cells"),
    minimum=0,
)
_AREA = Column(
    "area_mm2", "number", ("roi_area", "region_area"), unit="mm2", needs_unit=True, minimum=0
)


def _markers(headers: Iterable[str], pattern: re.Pattern[str]) -> dict[str, str]:
    """The marker that each column of counts names in its header."""
    return {header: named[1] for header in headers if (named := pattern.fullmatch(header))}


def _choose(table: Table, markers: dict[str, str]) -> dict[str, str]:
    """`--marker` picks one column of counts, or names the only one."""
    wanted = table.options.marker
    first: dict[str, str] = {}
    for header, marker in markers.items():
        if (other := first.setdefault(fold(marker), header)) != header:
            table.problems.add(0, f"{other!r} and {header!r} both count {marker!r}", "Rename one.")
    if wanted is None or not markers:
        return markers
    for name in (fold(wanted), "positive"):
        if chosen := [header for header, marker in markers.items() if fold(marker) == name]:
            return {chosen[0]: wanted}
    if len(markers) > 1:
        fix = f"{suggest(wanted, markers.values())} Or add --column n_cells=HEADER."
        table.problems.add(0, f"no column counts {wanted!r}", fix)
    return {next(iter(markers)): wanted}


def _counts(
    table: Table, markers: dict[str, str]
) -> Iterator[tuple[Row, str | None, float | None]]:
    """Each row's marker and count: one from our own columns, or one for each of `markers`."""
    if not markers:
        for row in table.rows:
            column = row.part.found.get("n_cells")
            named = _NAMED_COUNT.fullmatch(column.text) if column and column.rank == 0 else None
            stated = row.get("marker") or table.options.marker
            yield row, stated or (named[1] if named else None), row["n_cells"]
        return
    extras = [(row, row.extra) for row in table.rows]
    cells = [extra[header] for _, extra in extras for header in markers if header in extra]
    numbers = Numbers(cells, table.options, table.parts[0].grid)
    for row, extra in extras:
        for header, marker in markers.items():
            try:
                count = numbers.read(extra[header]) if header in extra else None
                if count is not None and count < 0:
                    raise CellError(f"{count:g} is below 0")
            except CellError as error:
                table.refuse(row, header, error.cause, error.fix)
            else:
                yield row, marker, count


def _measure(table: Table, row: Row, marker: str, count: float | None) -> Values:
    area, density = row["area_mm2"], row.get("density_per_mm2")
    if count is not None and area:
        computed = count / area
        # Wide enough for rounding, and narrow enough for a wrong unit.
        if density is not None and abs(density - computed) > 0.5 + 0.25 * computed:
            cause = f"{density:g} is not the count over the area, {computed:g} per mm²"
            table.refuse(row, "density_per_mm2", cause, "Check the units in the headers.")
        density = computed if density is None else density
    place = pick(row, "section", "region", "hemisphere")
    return place | {
        "marker": marker,
        "n_cells": count,
        "area_mm2": area,
        "density_per_mm2": density,
    }


def _note_doubts(builder: Builder, measures: Iterable[list[Values]], n_empty: int) -> None:
    counts = (measure["n_cells"] for each in measures for measure in each)
    if fractional := next((count for count in counts if count and count % 1), None):
        builder.warn(
            f"the count {fractional:g} is not whole; if its point separates thousands, "
            "pass --decimal comma"
        )
    if n_empty:
        builder.reading.not_imported.append(f"{n_empty} empty counts, which are not taken as zero")


def _build_plain(table: Table, builder: Builder) -> None:
    named = {} if "n_cells" in table else _markers(table.extra, _NAMED_COUNT)
    markers = _choose(table, named)
    if not _has_counts(table, builder, markers):
        return
    animals = builder.by_subject(table)
    headers = [header for header in own_headers(table) if header not in named]
    builder.reading.not_imported += [f"column {h!r}" for h in named if h not in markers]
    constant = [h for h in headers if all(_is_constant(rows, h) for rows in animals.values())]
    of_animal = read_attributes(table, builder, constant, "subject", reads_dates=False)
    varying = [header for header in headers if header not in constant]
    of_row = read_attributes(table, builder, varying, "", reads_dates=False)
    facts = {subject: of_animal[id(rows[0])] for subject, rows in animals.items()}
    add_passing_facts(table, builder, "cell_counts", animals, facts)

    for row in table.rows:
        fields.settle_place(table, row)
        if row["region"] is None:
            table.refuse(row, "region", "names no region", "Fill it in.")
    measures: dict[int, list[Values]] = {id(row): [] for row in table.rows}
    n_empty = 0
    for row, marker, count in _counts(table, markers):
        if count is None and row["density_per_mm2"] is None:
            n_empty += 1
        elif marker is None:
            table.refuse(row, "marker", "is empty", "Fill it in, or pass --marker.")
        elif row["region"]:
            own = {"attributes": of_row[id(row)] or None}
            measures[id(row)].append(_measure(table, row, marker, count) | own)
    _note_doubts(builder, measures.values(), n_empty)
    for subject, rows in animals.items():
        counts = in_order(measure for row in rows for measure in measures[id(row)])
        spoken_for = claims(counts, "marker", "section", "region", "hemisphere")
        if counts:
            _name_sections(counts)
            builder.add(Record({CellCount: counts}, subject, name="cell_counts", claims=spoken_for))


def _has_counts(table: Table, builder: Builder, markers: dict[str, str]) -> bool:
    density = table.parts[0].found.get("density_per_mm2")
    count = table.parts[0].found.get("n_cells")
    is_named = "marker" in table or table.options.marker or (count and count.rank == 0)
    if not markers and not count and not density:
        fix = "Add it, or name its header with --column n_cells=HEADER."
        table.problems.add(0, "there is no column 'n_cells' or 'density_per_mm2'", fix)
    elif not markers and not is_named:
        fix = "Add a column 'marker', or pass one such as --marker c-Fos."
        table.problems.add(0, "does not say what was counted", fix)
    elif density and len(markers) > 1:
        fix = "Pass --marker to read one of them, or give the area instead."
        table.problems.add(0, f"has one density for {len(markers)} markers", fix)
    else:
        if density and density.unit is None:
            builder.warn(f"{density.text!r} states no unit, and was taken as cells per mm²")
        if "section" not in table:
            builder.warn("there is no column 'section', so each row counts as a section")
        return True
    return False


def _is_constant(rows: list[Row], header: str) -> bool:
    cells = {row.cells[row.part.extra[header]] for row in rows if header in row.part.extra}
    return len(cells) <= 1


def _name_sections(counts: list[Values]) -> None:
    """Name the sections that have no name, by their rank within their region."""
    seen: Counter[tuple[str, ...]] = Counter()
    for count in counts:
        if count["section"] is None:
            place = count["region"], count["hemisphere"], count["marker"]
            seen[place] += 1
            name = filter(None, (count["hemisphere"], count["region"][:200], str(seen[place])))
            count["section"] = " ".join(name)


def _build_qupath(table: Table, builder: Builder) -> None:
    markers = {} if "n_cells" in table else _markers(table.extra, _QUPATH_COUNT)
    classes = {header: name for header, name in markers.items() if fold(name) != "detections"}
    markers = _choose(table, classes or markers)
    if not markers and not ("n_cells" in table and table.options.marker):
        fix = "Export annotations with their counts, or pass --column n_cells=HEADER and --marker."
        table.problems.add(0, "has no column such as 'Num Detections'", fix)
        return
    animals = sorted(builder.catalog.subjects, key=len, reverse=True)
    by_image = {image: _animal_in(image, animals) for image in {r["image"] for r in table.rows}}
    _settle_animals(table, builder, by_image)
    for row in table.rows:
        _settle_annotation(row)
    if n_unnamed := sum(row["region"] is None for row in table.rows):
        builder.reading.not_imported.append(f"{n_unnamed} annotations that name no region")
    measures: dict[int, list[Values]] = {id(row): [] for row in table.rows}
    n_empty = 0
    for row, marker, count in _counts(table, markers):
        n_empty += bool(row["region"]) and count is None
        if row["region"] and marker and count is not None:
            own = {"attributes": {"parent": row["parent"]} if row["parent"] else None}
            measures[id(row)].append(_measure(table, row, marker, count) | own)
    _note_doubts(builder, measures.values(), n_empty)
    for subject, rows in builder.by_subject(table, [r for r in table.rows if r["subject"]]).items():
        if counts := in_order(measure for row in rows for measure in measures[id(row)]):
            spoken_for = claims(counts, "marker", "section")
            builder.add(Record({CellCount: counts}, subject, name="cell_counts", claims=spoken_for))


def _animal_in(image: str, animals: list[str]) -> str | None:
    """The animal whose id the image's name starts with."""
    for animal in animals:
        rest = fold(image).removeprefix(fold(animal))
        if rest != fold(image) and not re.match(r"[^\W_]|\.\d", rest):
            return animal
    return None


def _settle_animals(table: Table, builder: Builder, by_image: dict[str, str | None]) -> None:
    given = builder.options.subject
    reported = set()
    for row in table.rows:
        image, named = row["image"], by_image[row["image"]]
        is_other = given and named and fold(given) != fold(named) and not row["subject"]
        row["subject"] = row["subject"] or given or named
        if image not in reported and is_other:
            builder.warn(f"the image {image!r} is stored for {given!r}, not for {named!r}")
        elif image not in reported and not row["subject"]:
            fix = "Pass --subject, or ingest the animals first if image names start with their ids."
            if not any(by_image.values()):
                table.problems.add(0, "does not say which animal its images show", fix)
                return
            table.refuse(row, "image", f"{image!r} starts with the id of no animal", fix)
        reported.add(image)


def _settle_annotation(row: Row) -> None:
    """An atlas import puts the side into the class, as in `Right: CB`."""
    name = None if row["name"] in ("PathAnnotationObject", "Annotation") else row["name"]
    is_whole_image = name == "Root" and not row["classification"]
    classified, side = vocabulary.region_and_hemisphere(row["classification"])
    region, named_side = vocabulary.region_and_hemisphere(name)
    row["region"] = None if is_whole_image else region or classified
    row["hemisphere"] = named_side or side
    row["section"] = row["image"]


PLAIN_COUNTS = Kind(
    "cell_counts",
    "Cell counts by section and region: a plain table or a QuPath export",
    40,
    (
        SUBJECT,
        replace(SECTION, synonyms=(*SECTION.synonyms, "image", "image_name")),
        required(replace(REGION, synonyms=(*REGION.synonyms, "roi"))),
        HEMISPHERE,
        Column("marker", synonyms=("stain", "antibody")),
        _N_CELLS,
        _AREA,
        Column(
            "density_per_mm2",
            "number",
            ("cell_density", "counts_per_area", "count_per_area", "cells_per_area"),
            unit="per_mm2",
            minimum=0,
        ),
        *fields.ANIMAL_FACTS,
    ),
    lambda sheet: (
        sheet.has("n_cells", "density_per_mm2")
        or bool(_markers(sheet.others.values(), _NAMED_COUNT))
    ),
    _build_plain,
    "subject,section,region,hemisphere,marker,n_cells,area_mm2\nm1,s12,PrL,left,c-Fos,212,0.63\n",
    uses_extra_columns=True,
)
QUPATH = replace(
    PLAIN_COUNTS,
    columns=(
        SUBJECT,
        Column("image", required=True, max_length=255),
        Column("name", max_length=255),
        Column("classification", synonyms=("class",), max_length=255),
        Column("parent", max_length=255),
        replace(_N_CELLS, synonyms=()),
        _AREA,
    ),
    fits=lambda sheet: (
        sheet.has("name", "classification")
        and (sheet.has("n_cells") or bool(_markers(sheet.others.values(), _QUPATH_COUNT)))
    ),
    build=_build_qupath,
    template=None,
)
