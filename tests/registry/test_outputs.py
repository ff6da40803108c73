import base64
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fpm
from fpm.plots.yearly import Panel, plot_funnels

HOSTILE = {"A": "=1+1", "B": "<script>$x^$</script>", "C": "#N/A"}


@pytest.fixture(scope="module")
def saved(make, registry, tmp_path_factory):
    def change(frame):
        frame = frame[frame.region.isin(HOSTILE)]
        return frame.assign(region=frame.region.map(HOSTILE))

    tables = fpm.registry_tables(
        make(["Lung", "Bone"], change), 5, site="site", by="region", totals="region", periods=10,
        hide_below=5,
    )  # fmt: skip
    spoilt = registry.patients.assign(age=lambda f: f.age.mask(f.id <= 3, 7))
    exclusions = fpm.prepare(spoilt, age="age").exclusions
    folder = tmp_path_factory.mktemp("tables")
    return tables, fpm.save_tables(tables, folder, exclusions=exclusions)


def test_the_csv_holds_the_frame(saved):
    frame, found = (
        saved[0].to_frame(),
        pd.read_csv(saved[1][0], keep_default_na=False, na_values=""),
    )
    numbers = ["estimate", "se", "lower", "upper", "patients", "deaths"]
    np.testing.assert_allclose(found[numbers], frame[numbers], 1e-12)
    assert list(found.status) == list(frame.status)
    assert "'=1+1" in set(found.region)


def test_the_workbook_shows_the_estimates_and_keeps_text_as_text(saved):
    book, frame = openpyxl.load_workbook(saved[1][1]), saved[0].to_frame()
    assert book.sheetnames == ["Publication", "Change", "Rows", "Exclusions", "Methods"]
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n", "b"}
    assert set(HOSTILE.values()) <= {cell.value for cell in cells}
    last = [cell.value for cell in book["Publication"][book["Publication"].max_row]]
    early, late = frame.iloc[-2], frame.iloc[-1]
    assert last[:4] == ["Lung", "All", 5, early.patients]
    assert [last[4], last[8]] == pytest.approx([100 * early.estimate, 100 * late.estimate])
    assert last[9:] == [f"{100 * late.lower:.1f} to {100 * late.upper:.1f}", "p"]
    change = [cell.value for cell in book["Change"][book["Change"].max_row]]
    assert change[3:5] == ["2000-2009", "2010-2019"]
    assert change[5] == pytest.approx(100 * (late.estimate - early.estimate))


def test_no_output_shows_a_small_count(saved):
    book = openpyxl.load_workbook(saved[1][1])
    counts = [row[n] for row in book["Publication"].iter_rows(6, values_only=True) for n in (3, 7)]
    assert "hidden" in counts
    assert min(count for count in counts if count != "hidden") >= 5
    exclusions = {row[0]: row[1:3] for row in book["Exclusions"].iter_rows(values_only=True)}
    assert exclusions["age outside 15 to 99"] == ("hidden", "hidden")
    text = saved[1][2].read_text(encoding="utf-8") + str(list(book["Exclusions"].values))
    assert "11,997" not in text and "11997" not in text


def test_the_report_has_its_pictures_and_escapes_text(saved):
    text = saved[1][2].read_text(encoding="utf-8")
    assert {"trends", "change", "areas", "methods"} <= set(re.findall('<h2 id="(.*?)"', text))
    pictures = [base64.b64decode(each) for each in re.findall('base64,(.*?)"', text)]
    assert [b"Precision" in picture for picture in pictures] == [False, True]
    assert "<script>" not in text and "&lt;script&gt;" in text


def test_a_funnel_names_the_areas_outside_its_inner_limits():
    rows = pd.DataFrame({"area": ["All", "in", "out"], "estimate": [0.5, 0.69, 0.4]})
    rows = rows.assign(se=[0.01, 0.1, 0.05], reliable=True, total=rows.area == "All")
    plot_funnels(ax := Figure().subplots(), [Panel("Lung", rows)], "Net survival")
    assert [text.get_text() for text in ax.texts] == ["out"]
    x, y = [line for line in ax.lines if line.get_gid() == "funnel"][-1].get_data()
    np.testing.assert_allclose(y, 50 + 3.09 / np.sqrt(x))


def test_a_table_of_one_suppressed_cell_is_written_too(make, tmp_path):
    paths = fpm.save_tables(fpm.registry_tables(make(["Testis"]), 1), tmp_path)
    assert "Fewer than 10 deaths" in paths[2].read_text(encoding="utf-8")


def test_earlier_files_and_other_results_are_refused(saved, make, tmp_path):
    with pytest.raises(fpm.FpmError, match="force="):
        fpm.save_tables(saved[0], saved[1][0].parent)
    with pytest.raises(fpm.FpmError, match="columns of by="):
        fpm.save_tables(saved[0], tmp_path, areas="sex")
    with pytest.raises(fpm.FpmError, match="result of registry_tables"):
        fpm.save_tables(fpm.estimate(make(["Lung"]), 1), tmp_path)
