"""The commands that the crash tests interrupt. Importing this does their slow imports."""

import sys
from contextlib import suppress

import pynwb as pynwb

from ethobase import api as api
from ethobase.cli import main
from ethobase.methods import features as features
from ethobase.pipeline.analysis import all_analyses

all_analyses()


def ingest_and_populate(folder, inputs, workers, started):
    started.set()
    with suppress(KeyboardInterrupt):
        for command in (["ingest", inputs], ["populate", "--workers", workers]):
            try:
                main([str(each) for each in ("--lab", folder, *command)])
            except SystemExit as stop:
                if stop.code:
                    sys.exit(stop.code)
