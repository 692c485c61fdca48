import pandas as pd
import pytest
import shapely

import femcount as fc

HALVES = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]


def fitted(count, exposure):
    table = pd.DataFrame({count: [12, 8], exposure: [4000, 6000]})
    data = fc.PanelCounts(table, HALVES, count=count, exposure=exposure)
    return fc.fit(data, delta=(1, 1), mesh=4)


@pytest.mark.parametrize(
    ("count", "exposure", "size", "rate", "unit"),
    [
        ("deaths", "births", "20 deaths", "2 deaths per 1,000 births", "per birth"),
        ("N_CASES", "Pop_2010", "20 cases", "2 cases per 1,000 people", "per person"),
        ("lungDeaths", "pyrs", "20 deaths", "2 deaths per 1,000 person-years", "per person-year"),
        ("injury", "trap.nights", "20 injuries", "per 1,000 trap-nights", "per trap-night"),
        ("count2", "w", "20 events", "events per 1,000 units of exposure", "per unit of exposure"),
        ("Fälle", "pop_1000", "20 events", "per 1,000 units of exposure", "per unit of exposure"),
        (
            "obs",
            "expected",
            "20 events",
            "0.002 times the expected",
            "ratios to the expected counts",
        ),
    ],
)
def test_a_summary_is_english_whatever_the_columns_are_called(count, exposure, size, rate, unit):
    summary = fitted(count, exposure).summary()
    assert f" {size} in 2 regions" in summary and rate in summary and f"are {unit}\n" in summary
    assert f'count "{count}", exposure "{exposure}"' in summary


def test_a_notebook_shows_a_fit_and_its_summary_as_escaped_lines():
    fit = fitted("<b>cases", "people")
    summary = fit.summary()
    assert isinstance(summary, str) and summary._repr_html_() == fit._repr_html_()
    assert fit._repr_html_().startswith("<pre>Poisson model of counts per region\n\nData:")
    assert "&lt;b&gt;cases" in fit._repr_html_() and "<b>" not in fit._repr_html_()
