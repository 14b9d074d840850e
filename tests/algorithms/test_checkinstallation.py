from pathlib import Path

import numba

from support.toolbox import run


def test_a_whole_installation_is_ready_and_every_method_warms_up(tmp_path):
    result = run("checkinstallation", OUTPUT_REPORT=tmp_path / "report.html")
    assert result["READY"] is True and result["ADVICE"] == "" and result.warnings == ""
    assert f"numba {numba.__version__}" in result.notes
    assert "Noisewise is ready" in Path(result["OUTPUT_REPORT"]).read_text()
