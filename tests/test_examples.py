import os
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
EXPECTED = {
    "american_put": ["price 6.09"],
    "cournot": ["price 40.00", "price 43.33"],
    "general_equilibrium": ["price 1 1.399, price 2 1.093, rent 1.373", "price 2 1.006, rent 1.128"],
    "irreversible_growth": ["4 times the steady state: investment resumes in year 7"],
    "job_search": ["a wage of 49 or more"],
    "pyomo_general_equilibrium": ["price 1 1.399, price 2 1.093, rent 1.373", "price 2 1.006, rent 1.128"],
    "pyomo_transport": ["price in east: 8.00", "price in west: 7.00"],
    "river_basin_game": ["outputs [21.145 16.028  2.726]", "taxes [0.574 0.   ]"],
    "trade": ["plains to port: flow 30.00, rent 2.86"],
    "traffic": ["83 minutes", "92 minutes"],
}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_example(script, capsys):
    if script.stem.startswith("pyomo") and not os.environ.get("CI"):
        pytest.importorskip("pyomo")
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    for line in EXPECTED[script.stem]:
        assert line in printed
