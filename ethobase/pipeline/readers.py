"""Every kind of file that a lab ingests."""

from ethobase.ingest import labels, nwb, record_sheets
from ethobase.ingest.records import Reader
from ethobase.pipeline.analysis import all_analyses
from ethobase.pipeline.study_reader import STUDY_READER


def all_readers() -> list[Reader]:
    of_analyses = [reader for analysis in all_analyses().values() for reader in analysis.readers]
    return [*nwb.READERS, *record_sheets.READERS, *labels.READERS, *of_analyses, STUDY_READER]
