import datetime
import random

import openpyxl
import pandas as pd
import pytest

from ethobase import schemas
from ethobase.catalog import Catalog
from ethobase.errors import EthobaseError
from ethobase.ingest.options import Options
from ethobase.ingest.record_sheets import READERS

SESSIONS = "session,subject\nm1_day1,m1\nm2_day1,m2\n"


@pytest.fixture
def ingest(lab, tmp_path):
    """Ingests text as a new file, and gives that file's report."""
    names = iter(range(1000))

    def ingest(content, **options):
        path = tmp_path / f"sheet{next(names)}.csv"
        path.write_text(content, encoding="utf-8")
        return lab.ingest(path, **options).files[0]

    return ingest


def stored(table, *columns):
    """Current rows as (owner, *columns)."""
    catalog = Catalog()
    return [
        (entry.session or entry.subject, *(row[column] for column in columns))
        for entry in catalog.of_kind(table)
        for row in catalog.rows(table, [entry])
    ]


def kinds_of(path):
    return [reader.kind for reader in READERS if reader.recognises(path, Options())]


def test_all_templates_ingest_together_in_any_order_of_names(lab, tmp_path):
    (folder := tmp_path / "sheets").mkdir()
    for reader in READERS:
        (folder / f"{reader.kind}.csv").write_text(reader.template)
    report = lab.ingest(folder)
    assert len(report.files) == len(READERS) == 14
    for file in report.files:
        assert (file.kind, file.status) == (file.path.stem, "ingested")
        assert file.warnings == file.not_imported == []
    assert stored(schemas.Light, "light", "stop_s") == [("m1_day1", "blue", 330)]
    assert stored(schemas.Site, "channel", "miss_um") == [("m1", 3, 350)]
    assert stored(schemas.CellCount, "density_per_mm2") == [("m1", pytest.approx(212 / 0.63))]


def test_one_workbook_may_hold_every_kind(lab, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for reader in reversed(READERS):
        sheet = book.create_sheet()
        for line in reader.template.splitlines():
            sheet.append(line.split(","))
    book.save(path := tmp_path / "lab.xlsx")
    (file,) = lab.ingest(path).files
    assert len({entry.kind for entry in Catalog().entries}) == 14
    assert len(file.warnings) == 1 and "'Sheet' was not read" in file.warnings[0]


@pytest.mark.parametrize(
    ("sheet", "kind"),
    [
        ("Mouse ID,Gender,DOB,Cage\nm1,male,2024-01-01,A", "subjects"),
        ("subject,group\nm1,sham", "subjects"),
        ("subject,sex,virus,target\nm1,F,ChR2,BLA", "subjects"),
        ("subject,cage\nm1,A", "cages"),
        ("subject,session,partner\nm1,s1,f1", "sessions"),
        ("subject,session,date,drug\nm1,s1,2024-01-01,CNO", "sessions"),
        ("subject,session,treatment\nm1,s1,CNO", "sessions"),
        ("subject,session,drug\nm1,s1,CNO", "drugs"),
        ("session,partner,sex\ns1,f1,F", "participants"),
        ("session,block,start,end,partner\ns1,a,0,9,f1", "blocks"),
        ("subject,session,paradigm,block,start,stop\nm1,s1,p,a,0,9", "blocks"),
        ("session,onset,offset,wavelength\ns1,0,9,473", "light"),
        ("Animal,Ch,Brain area\nm1,1,BLA", "channel_map"),
        ("subject,left_BLA,mPFC\nm1,1,2-4", "channel_map"),
        ("subject,channel,target,verified region\nm1,1,BLA,CeA", "sites"),
        ("subject,region,AP,ML,DV\nm1,BLA,1,2,3", "implants"),
        ("rat,region,Fos count\n1,BLA,3", "cell_counts"),
        ("session,partner,start,stop\ns1,f1,0,9", "participants"),
        ("session,Verhalten,start,stop,actor,partner\ns1,attack,0,9,m1,f1", None),
        ("subject,Konstrukt,region,Volume (nl),AP,ML\nm1,ChR2,BLA,300,1,2", None),
        ("subject,implant,region,Volume (nl),AP,ML\nm1,fiber,BLA,300,1,2", "implants"),
        ("subject,foo,bar\nm1,1,2", None),
        ("subject,session,behavior,start,stop,block\nm1,s1,attack,0,9,a", None),
        ("subject,session,frame,attack\nm1,s1,0,1", None),
        ("subject,session,offset_s\nm1,s1,1.5", None),
        ("study,analysis,subject,session,power\na,b,m1,s1,1.5", None),
    ],
)
def test_headers_tell_the_kind(tmp_path, sheet, kind):
    (path := tmp_path / "sheet.csv").write_text(sheet)
    assert kinds_of(path) == ([kind] if kind else [])


def test_label_files_are_not_taken_for_records(data):
    assert [path.name for path in (data / "labels").iterdir() if kinds_of(path)] == []


@pytest.mark.parametrize("seed", range(3))
def test_sorting_a_sheet_changes_nothing_and_a_correction_only_its_animal(ingest, seed):
    rng = random.Random(seed)
    makers = {
        "subject,channel,region": lambda n: f"m{n % 3},{n},{rng.choice(['BLA', 'PrL'])}",
        "subject,channel,miss_um": lambda n: f"m{n % 3},{n},{rng.randrange(400)}",
        "subject,region,fos_count": lambda n: f"m{n % 3},BLA,{rng.randrange(5)}",
        "subject,virus,region,volume_nl": lambda n: f"m{n % 3},AAV{n},BLA,{rng.randrange(9)}",
    }
    for header, make in makers.items():
        rows = [make(n) for n in range(12)]
        ingest("\n".join([header, *rows]))
        before = set(Catalog().entries)
        assert ingest("\n".join([header, *rng.sample(rows, 12)])).status == "unchanged"
        corrected = "\n".join([header, rows[0] + "1", *rows[1:]])
        with pytest.raises(EthobaseError, match="--replace"):
            ingest(corrected)
        ingest(corrected, replace=True)
        assert [entry.subject for entry in before ^ set(Catalog().entries)] == ["m0", "m0"]


def test_a_file_that_adds_joins_and_one_that_restates_clashes(ingest):
    ingest(SESSIONS)
    for header, first, added, restated in [
        ("subject,implant,region", "m1,a,BLA", "m1,b,PrL", "m1,A,CeA"),
        ("subject,section,region,fos_count", "m1,1,BLA,3", "m1,2,BLA,4", "m1,1,BLA,5"),
        ("session,participant,role", "m1_day1,f1,", "m1_day1,cup,object", "m1_day1,f2,"),
        ("session,drug,start", "m1_day1,saline,0", "m1_day1,CNO,60", "m1_day1,DCZ,0"),
        ("session,block,start,stop", "m1_day1,a,0,5", "m1_day1,b,5,9", "m1_day1,c,0,5"),
    ]:
        assert ingest(f"{header}\n{first}").status == "ingested"
        assert ingest(f"{header}\n{added}").status == "ingested"
        with pytest.raises(EthobaseError, match="--replace"):
            ingest(f"{header}\n{restated}")


def test_own_columns_become_typed_attributes(ingest):
    file = ingest(
        "Animal;Sex;Weight (g);Ear Tag;Weaned;Condition\n007;f;24,5;01;25/02/2024;sham\n"
        "6.10;male;30;12;01/03/2024;Sham\n"
    )
    animal = Catalog().subjects["007"]
    assert (animal["sex"], animal["weight_g"], animal["ear_tag"]) == ("F", 24.5, "01")
    assert Catalog().subjects["6.10"]["weaned"] == "2024-03-01"
    assert animal["subject_condition"] == "sham"
    assert any("'Sham' and 'sham'" in warning for warning in file.warnings)


def test_a_sessions_sheet_gives_starts_partners_drugs_and_animals(ingest):
    ingest(
        "session,subject,sex,date,time,timezone,partner,partner_sex,drug,dose (mg/kg)\n"
        "a,m1,M,2024-07-01,2:30 PM,America/New_York,f1,F,CNO,1.5\n"
        "b,m1,M,2024-01-01,09:00+01:00,,none,,,\n"
    )
    assert stored(schemas.SessionRecord, "start_utc", "utc_offset_min") == [
        ("a", datetime.datetime(2024, 7, 1, 18, 30), -240),
        ("b", datetime.datetime(2024, 1, 1, 8), 60),
    ]
    assert stored(schemas.Participant, "participant", "role", "sex") == [
        ("a", "f1", "partner", "F")
    ]
    assert stored(schemas.Dose, "drug", "dose", "dose_unit") == [("a", "CNO", 1.5, "mg/kg")]
    assert Catalog().subjects["m1"]["sex"] == "M"


def test_refusals_name_the_row_and_store_nothing(ingest):
    ingest(SESSIONS)
    ingest("alias,region\nprelimbic,PrL")
    before = Catalog().entries
    for sheet, words in [
        ("session,subject\nday1,m1\nday1,m2", "row 3.*own id"),
        ("session,subject,start,timezone\nx,m1,2024-10-27 02:30,Europe/Berlin", "clocks change"),
        ("session,drug\nm1_dya1,CNO", "row 2.*Did you mean 'm1_day1'"),
        ("session,subject,drug\nm1_day1,m2,CNO", "is of 'm1', not 'm2'"),
        ("session,block,start,stop\nm1_day1,a,9,5", "not after the start"),
        ("session,participant,role\nm1_day1,f1,intrudr", "Did you mean 'intruder'"),
        ("session,start,stop,wavelength\nm1_day1,0,1,4730", "not a wavelength"),
        ("subject,sex\nm1,M\nM1,F", "row 3.*also in row 2"),
        ("subject,cage,from,to\nm1,A,2024-01-01,2024-03-01\nm1,B,2024-02-01,", "still in 'A'"),
        ("subject,channel,region\nm1,0-3,BLA\nm1,3,PrL", "channel 3 is also in row 2"),
        ("subject,BLA,PrL\nm1,1,1", "channel 1 is also"),
        ("subject,channel,region\nm1,0-99999999,BLA", "not a channel"),
        ("subject,channel,distance\nm1,1,0.3", "states no unit"),
        ("subject,implant,region,AP\nm1,a,BLA,1800", "micrometres"),
        ("subject,region,count\nm1,BLA,3", "--marker"),
        ("subject,region,fos_count,area_um2,density\nm1,BLA,3,1,3", "Check the units"),
        ("alias,region\nPrL,mPFC", "name kept for 'prelimbic'"),
        ("alias,region\nPL,prelimbic", "itself an alias"),
        ("alias,region\na,b\nb,a", "itself an alias"),
        ("subject,sex\n", "no rows"),
    ]:
        with pytest.raises(EthobaseError, match=words):
            ingest(sheet)
    assert Catalog().entries == before


def test_likely_typos_get_warnings(ingest):
    ingest("subject,implant,region\nmouse12,left bundle,BLA")
    (warning,) = ingest("subject,channel,region\nmouse_12,1,BLA").warnings
    assert "did you mean 'mouse12'" in warning
    (warning,) = ingest("subject,implant,miss_um\nmouse12,lft bundle,300").warnings
    assert "Did you mean 'left bundle'" in warning


def test_long_and_wide_channel_maps_are_the_same(ingest):
    ingest("subject,channel,region,side\nm1,0,BLA,L\nm1,1,BLA,left\nm1,4,PrL,")
    assert ingest("subject,left BLA,PrL\nm1,0-1,4").status == "unchanged"


def test_the_real_wide_map_needs_its_numbering_chosen(lab, data):
    path = data / "implants" / "channel_map_wide.xlsx"
    with pytest.raises(EthobaseError, match="--map-prefix eib or --map-prefix spike_interface"):
        lab.ingest(path)
    lab.ingest(path, map_prefix="spike_interface")
    table = pd.read_excel(path, engine="openpyxl", dtype={"Subject": str}).set_index("Subject")
    cells = table.filter(like="spike_interface").stack().dropna()
    wanted = {(animal, int(n), header.split("_")[-1]) for (animal, header), n in cells.items()}
    assert set(stored(schemas.ChannelMap, "channel", "region")) == wanted
    assert len(wanted) == 25


def test_the_real_cfos_table_keeps_every_row_and_the_groups(lab, data):
    lab.ingest(path := data / "histology" / "cfos_rats.csv")
    table = pd.read_csv(path, dtype={"rat_ID": str}, converters={"counts_per_area": float})
    wanted = table[["rat_ID", "BrainRegion", "Cfos_Counts", "counts_per_area"]]
    counts = stored(schemas.CellCount, "region", "n_cells", "density_per_mm2")
    assert sorted(counts) == sorted(wanted.itertuples(index=False, name=None))
    groups = {animal: facts["group"] for animal, facts in Catalog().subjects.items()}
    assert groups == dict(zip(table["rat_ID"], table["group"], strict=True))


def test_the_real_qupath_export_finds_its_animal_by_image_name(lab, data, ingest):
    path = data / "histology" / "qupath_annotations.tsv"
    with pytest.raises(EthobaseError, match="--subject"):
        lab.ingest(path)
    ingest("subject,sex\nanimalid,F\nanimalid0,M")
    lab.ingest(path, marker="Cells: marker+")
    table = pd.read_csv(path, sep="\t").dropna(subset="Classification")
    left = table[table["Classification"].str.startswith("Left")]
    counts = stored(schemas.CellCount, "hemisphere", "n_cells", "area_mm2")
    assert {count[0] for count in counts} == {"animalid0"} and len(counts) == len(table)
    assert sum(n for _, side, n, _ in counts if side == "left") == left["Num Cells: marker+"].sum()
    assert sum(count[3] for count in counts) == pytest.approx(table["Area µm^2"].sum() / 1e6)


@pytest.mark.parametrize("separator", ["\t", "|", ";"])
@pytest.mark.parametrize(
    "sheet",
    [
        "subject/region/Fos count/area_mm2\nm1/BLA/1.284/0,5",
        "subject/region/marker/count/bregma\nm1/BLA/Fos/1.284/-1,4",
        "subject/Image/Name/Num Fos/Area µm^2\nm1/a.tif/BLA/1.284/15.882.755,9",
        "subject/sex/weight/dose\nm1/F/1.284/0,5",
    ],
)
def test_a_decimal_comma_in_any_column_puts_a_point_in_doubt(ingest, sheet, separator):
    with pytest.raises(EthobaseError, match=r"'1\.284' could have.*--decimal"):
        ingest(sheet.replace("/", separator))
    ingest(sheet.replace("/", separator), decimal="comma")
    weights = [(own or {}).get("weight") for _, own in stored(schemas.SubjectRecord, "attributes")]
    assert 1284 in [*weights, *(count for _, count in stored(schemas.CellCount, "n_cells"))]


@pytest.mark.parametrize(
    ("sheet", "warning"),
    [
        ("subject,region,Fos count\nm1,BLA,1.284", "1.284 is not whole"),
        ("subject,sex,weight\nm1,F,24.5 g\nm2,M,9g", "holds a unit"),
        ("subject,region,Fos count,group\nm1,BLA,1,sham\nm1,CeA,2,Sham", "both 'Sham' and 'sham'"),
    ],
)
def test_a_likely_slip_gets_a_warning(ingest, sheet, warning):
    assert warning in " ".join(ingest(sheet).warnings)


def test_a_doubtful_sheet_is_read_once_its_kind_is_named(ingest):
    ingest("subject,region,Volume (nl),AP,ML\nm1,BLA,300,1,2", kind="implants")
    assert stored(schemas.Implant, "ap_mm") == [("m1", 1)]


def test_two_columns_cannot_count_one_marker(ingest):
    with pytest.raises(EthobaseError, match="both count"):
        ingest("subject,region,Fos count,FOS cells\nm1,BLA,1,2")


def test_a_layer_is_the_same_with_a_decimal_point(ingest):
    ingest("subject,channel,verified_region,layer\nm1,0,IL,5.0\nm1,1,IL,5\nm1,2,IL,2/3")
    assert [layer for _, layer in stored(schemas.Site, "layer")] == ["5", "5", "2/3"]
