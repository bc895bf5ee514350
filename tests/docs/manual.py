"""Follows a page of the manual as its reader would.

An `sh` or `python` block is run. A block whose fence names a file is written to it. A `text` block
must be part of what the commands before it printed. Any other `toml` block is part of a study.
"""

import contextlib
import io
import os
import re
import shlex
import warnings
from pathlib import Path

import ethobase
from ethobase.cli import main

ROOT = Path(__file__).parents[2]
PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").rglob("*.md")])
FENCE = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# These install, or do not end. Other tests run them; here their names and flags are checked.
NOT_RUN = ("make ", "pip install ", ". .venv/bin/activate", "ethobase --lab demo serve")


class Reader:
    """Works in the current folder, and keeps each lab's server up between commands."""

    def __init__(self, stack):
        self.stack, self.printed, self.names, self.fragments = stack, "", {}, []

    def follow(self, page):
        for language, file, text in FENCE.findall((ROOT / page).read_text()):
            if file:
                Path(file).write_text(text)
            elif language == "sh":
                lines = [line for line in text.splitlines() if not line.startswith(NOT_RUN)]
                self.printed = "".join(self.run(c) for line in lines for c in line.split(" && "))
            elif language == "python":
                with warnings.catch_warnings():
                    exec(compile(text, page, "exec"), self.names)
                if "lab" in self.names:
                    self.stack.enter_context(self.names["lab"])
            elif language == "text":
                printed = [line.split() for line in self.printed.splitlines()]
                for line in text.splitlines():
                    assert line.split() in printed, f"{page}: {line!r} is not in\n{self.printed}"
            else:
                assert language == "toml", f"{page} has a block that cannot be run:\n{text}"
                self.fragments.append(text)

    def run(self, command):
        command, _, target = command.partition(" > ")
        program, *words = shlex.split(command, comments=True)
        if program == "cd":
            os.chdir(*words)
            self.stack.enter_context(ethobase.open())
            return ""
        assert program == "ethobase", command
        output, messages = io.TextIOWrapper(io.BytesIO(), write_through=True), io.StringIO()
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(messages):
            try:
                main(words)
            except SystemExit as stop:
                code = stop.code
        data, said = output.buffer.getvalue().decode(), messages.getvalue()
        assert not code, f"{command}\n{said}"
        assert "state!=done" in command or not re.search("[Nn]o rows", said), f"{command}\n{said}"
        if target:
            Path(target).write_text(data)
        return data + said
