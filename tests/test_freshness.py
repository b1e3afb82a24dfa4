"""Every trained or fitted part was made with the networks and the constants that are now shipped."""

import runpy
from pathlib import Path

FRESHNESS = runpy.run_path(str(Path(__file__).parents[1] / "calibration/freshness.py"))


def test_no_fitted_part_is_stale():
    assert FRESHNESS["stale"]() == [], "Run calibration/retrain.py."


def test_a_changed_constant_makes_its_network_stale(monkeypatch):
    monkeypatch.setattr("tvrestore.methods.learned.splitting.STEPS", 5)
    assert "deblurrer" in FRESHNESS["stale"]()
