"""A plugin's compiled code stays usable when a class that its cache names has been renamed."""

import subprocess
import sys

SOURCE = """
from typing import NamedTuple
from crs_service.plugin import compiled

class {name}(NamedTuple):
    size: int

@compiled
def doubled(state):
    return 2 * state.size

print(doubled({name}(21)))
"""


def test_a_cache_that_names_a_class_which_has_gone_is_made_again(tmp_path):
    for name in ("Before", "Afterward"):
        (tmp_path / "rule.py").write_text(SOURCE.format(name=name))
        command = [sys.executable, "-c", "import rule"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.stdout.strip() == "42", done.stderr
        assert list(tmp_path.glob("__pycache__/*.nbi"))
