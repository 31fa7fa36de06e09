import re
import subprocess
import sys
from pathlib import Path

import pytest

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("language", "command"), [("python", [sys.executable]), pytest.param("r", ["Rscript"], marks=pytest.mark.r)]
)
def test_snippets_run(language, command, tmp_path):
    script = tmp_path / "snippets"
    script.write_text("\n".join(re.findall(rf"```{language}\n(.*?)```", README, re.DOTALL)), encoding="utf-8")
    assert "Weight by smoothness" in subprocess.check_output([*command, script], cwd=tmp_path, text=True)
