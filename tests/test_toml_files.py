import pytest

from ethobase.errors import InputError
from ethobase.lab.settings import read_settings


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("mains_hz =\u00a060", "invisible sign U\\+00A0"),
        ("\u200bmains_hz = 60", "invisible sign U\\+200B"),
        ('roots.data = "D:\\data"', "single quotes"),
        ("timezone = “UTC”", "straight quotes"),
        ('mains_hz = "60"', "Leave out the quotes"),
        ('mains_hz = "55"', "50 or 60$"),
    ],
)
def test_a_line_that_looks_right_gets_its_fix(write, tmp_path, line, fix):
    write("ethobase.toml", f'format = 1\nid = "x"\n{line}\n')
    with pytest.raises(InputError, match=fix):
        read_settings(tmp_path)
