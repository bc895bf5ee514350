"""The command line: thin commands over the Python interface, which they import only when run."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from ethobase.cli import demo as demo
from ethobase.cli import everyday as everyday
from ethobase.cli import export as export
from ethobase.cli import models as models
from ethobase.cli import pages as pages
from ethobase.cli import upkeep as upkeep
from ethobase.cli.app import app, say
from ethobase.errors import EthobaseError
from ethobase.runtime import collect_less_often

for _command in app.registered_commands:  # or the list of commands would cut each summary short
    _command.short_help = _command.callback.__doc__


def main(arguments: Sequence[str] | None = None) -> None:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words and not words[0].startswith("-") and any(w.split("=")[0] == "--lab" for w in words):
        say(f"Error: --lab goes before the command: ethobase --lab DIR {words[0]}")
        sys.exit(2)
    if arguments is None:
        collect_less_often()
    try:
        app(arguments, prog_name="ethobase")
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(0)
    except (EthobaseError, OSError) as error:
        say(f"Error: {error}")
        sys.exit(1)
    except Exception as error:
        if not type(error).__module__.startswith(("datajoint", "psycopg2", "pymysql")):
            raise
        say(f"Error from the database: {str(error).strip()}\nNothing is half stored. Try again.")
        sys.exit(1)
