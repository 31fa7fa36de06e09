import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_imports_run_one_way():
    linter = Path(sys.executable).with_name("lint-imports")
    outcome = subprocess.run([linter, "--no-cache"], cwd=ROOT, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stdout


def test_no_two_r_files_define_one_name():
    """R keeps the later one in silence."""
    source = "\n".join(path.read_text() for path in (ROOT / "r-wrapper" / "R").glob("*.R"))
    names = Counter(re.findall(r"^([\w.]+) <- ", source, flags=re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []
