import pandas as pd
import pytest

from ocp.errors import InputError
from ocp.tables import cells, workbook


@pytest.mark.parametrize(
    ("limit", "message"),
    [("ROWS", "400 rows"), ("CELLS", "1,200 cells"), ("COLUMNS", "3 columns"), ("FILE_BYTES", "larger than")],
)
def test_a_table_beyond_a_limit_is_refused(tmp_path, monkeypatch, limit, message):
    (tmp_path / "t.csv").write_text("1,2,3\n" * 400)
    monkeypatch.setattr(cells, limit, 2)
    with pytest.raises(InputError, match=message):
        cells.read_sheet(tmp_path / "t.csv", len, most_rows=cells.ROWS)


def test_workbooks_and_data_frames_have_limits_too(tmp_path, monkeypatch):
    frame = pd.DataFrame({"a": range(400)})
    frame.to_excel(tmp_path / "t.xlsx")
    monkeypatch.setattr(workbook, "CELLS", 100)
    with pytest.raises(InputError, match="100 cells"):
        cells.read_sheet(tmp_path / "t.xlsx", len)
    with pytest.raises(InputError, match="400 rows"):
        cells.read_sheet(frame, len, most_rows=10)
