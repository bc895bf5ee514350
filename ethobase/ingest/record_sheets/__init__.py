"""The sheets in which a lab keeps its own records: animals, sessions, implants and so on."""

from ethobase.ingest.record_sheets.readers import READERS

__all__ = ["READERS"]
