"""The widget on napari's model of a viewer, which needs no screen and no OpenGL: `make test-napari`."""

import threading

import numpy as np
import pytest
from napari.components import ViewerModel
from npe2 import PluginManifest
from scipy import ndimage

import tvrestore
from tvrestore_napari.widget import RestoreWidget

PATIENCE = 300  # seconds


def scene(*shape):
    rng = np.random.default_rng(0)
    shapes = ndimage.gaussian_filter(rng.normal(size=shape), 3) > 0
    return rng.normal(ndimage.gaussian_filter(60.0 + 120 * shapes, 1), 6).clip(0, 255).astype(np.uint8)


@pytest.fixture
def viewer():
    return ViewerModel()


@pytest.fixture
def widget(viewer, qtbot):
    qtbot.addWidget(made := RestoreWidget(viewer))
    return made


@pytest.fixture
def wait(widget, qtbot):
    return lambda: qtbot.waitUntil(lambda: widget.task is None, timeout=1000 * PATIENCE)


@pytest.fixture
def calls(monkeypatch):
    """The arguments of each call of `restore`, which is held to a quick method."""
    seen, restore = [], tvrestore.restore

    def spy(*given, **keywords):
        seen.append((given, keywords))
        return restore(*given, method="tv", max_iter=2, **keywords)

    monkeypatch.setattr(tvrestore, "restore", spy)
    return seen


def test_napari_finds_it():
    manifest = PluginManifest.from_distribution("tvrestore")
    manifest.validate_imports()
    assert [it.display_name for it in manifest.contributions.widgets] == ["Restore"]


def test_the_result_is_the_library_s_and_lies_on_its_layer(viewer, widget, wait):
    assert not widget.restore.isEnabled()
    layer = viewer.add_image(
        scene(40, 48), name="cells", scale=(0.1, 0.1), translate=(3, 4), colormap="green"
    )
    widget.psf.setEditText("gaussian:1")
    widget.strength.setValue(1.5)
    widget.restore.click()
    wait()
    made = viewer.layers["cells restored"]
    assert np.array_equal(made.data, tvrestore.restore(layer.data, "gaussian:1", strength=1.5).image)
    assert np.allclose(made.extent.world, layer.extent.world)
    assert made.colormap.name == "green"
    assert "--psf gaussian:1" in made.metadata["tvrestore"]
    assert widget.layer.currentText() == "cells"


def test_a_preview_is_of_what_is_visible_and_gives_way_to_the_next(viewer, widget, wait, calls):
    layer = viewer.add_image(scene(2, 5, 40, 48), scale=(1, 0.5, 0.2, 0.2), translate=(0, 1, 2, 3), rotate=30)
    viewer.dims.current_step = (1, 3, 0, 0)
    for _ in range(2):
        layer.corner_pixels = np.array([[0, 0, 10, 20], [0, 0, 29, 47]])  # as the canvas sets it
        widget.preview.click()
        wait()
    _, preview = viewer.layers
    whole = tvrestore.restore(layer.data[1]).image
    assert np.abs(preview.data[0, 0].astype(int) - whole[3, 10:30, 20:]).max() <= 1
    assert np.allclose(preview.data_to_world((0, 0, 1, 2)), layer.data_to_world((1, 3, 11, 22)))
    assert widget.layer.count() == 1


def test_a_pyramid_is_previewed_at_full_resolution(viewer, widget, wait, calls):
    pixels = np.stack([scene(64, 64)] * 3, axis=-1)
    layer = viewer.add_image([pixels, pixels[::2, ::2]], multiscale=True, rgb=True)
    layer.data_level, layer.corner_pixels = 1, np.array([[4, 8], [11, 31]])
    widget.preview.click()
    wait()
    assert calls[0][1]["region"] == [slice(8, 24), slice(16, 64)]
    assert viewer.layers[1].data.shape == (16, 48, 3)


def test_scales_are_given_in_micrometres_and_a_layer_may_be_the_psf(viewer, widget, wait, calls):
    viewer.add_image(scene(6, 24, 24), scale=(300, 100, 100), units="nm")
    viewer.add_image(tvrestore.make_psf("gaussian:1"), name="bead", scale=(50, 50), units="nm")
    widget.psf.setEditText("bead")
    widget.restore.click()
    wait()
    assert calls[0][1]["spacing"] == pytest.approx((0.3, 0.1, 0.1))
    assert calls[0][1]["psf_spacing"] == pytest.approx((0.05, 0.05))
    assert len(viewer.layers) == 3, widget.status.text()


def test_it_works_off_the_interface_s_thread_with_progress_and_can_be_cancelled(
    viewer, widget, wait, qtbot, monkeypatch
):
    resumed, reached = threading.Event(), []

    def slow(*_given, progress, **_keywords):
        progress(1, 4)
        resumed.wait(PATIENCE)
        progress(2, 4)
        reached.append("the end")

    monkeypatch.setattr(tvrestore, "restore", slow)
    viewer.add_image(scene(16, 16))
    widget.restore.click()
    qtbot.waitUntil(lambda: widget.bar.value() == 25, timeout=1000 * PATIENCE)
    assert not widget.restore.isEnabled()
    widget.cancel.click()
    resumed.set()
    wait()
    assert (reached, len(viewer.layers), widget.status.text()) == ([], 1, "Cancelled.")
    assert widget.restore.isEnabled()


def test_an_error_is_shown_and_adds_nothing(viewer, widget, wait):
    viewer.add_image(scene(16, 16))
    widget.psf.setEditText("nonsense")
    widget.restore.click()
    wait()
    assert "neither a file nor one of" in widget.status.text()
    assert len(viewer.layers) == 1


@pytest.mark.parametrize(
    ("described", "axes", "spacing"),
    [
        ({}, "QYX", (5, 1, 1)),
        ({"units": ("s", "um", "um")}, "TYX", (1, 1)),
        ({"axis_labels": ("Time (min)", "y", "x")}, "TYX", None),
        ({"units": "um"}, "ZYX", (5, 1, 1)),
    ],
)
def test_an_axis_is_depth_or_time_only_if_the_layer_says_so(
    viewer, widget, wait, calls, described, axes, spacing
):
    viewer.add_image(scene(5, 16, 16), scale=(5, 1, 1), **described)
    widget.restore.click()
    wait()
    assert (calls[0][0][0].axes, calls[0][1]["spacing"]) == (axes, pytest.approx(spacing))
    assert len(viewer.layers) == 2, widget.status.text()
