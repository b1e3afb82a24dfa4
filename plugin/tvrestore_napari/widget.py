"""The widget: a layer, a PSF and a strength."""

from functools import partial

import napari
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QWidget,
)

import tvrestore
from tvrestore_napari import layers
from tvrestore_napari.task import Task

PSFS = ("", "auto", "points", "gaussian:1.5", "disk:3", "widefield:na=1.4,nm=520,immersion=1.515")
PSF_HELP = "Empty only denoises. Give a spec, a file, or the name of a layer that holds the PSF."


class RestoreWidget(QWidget):
    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__()
        self.viewer = napari_viewer
        self.task: Task | None = None
        self._preview: Image | None = None
        self.layer, self.psf = QComboBox(), QComboBox(editable=True, toolTip=PSF_HELP)
        self.strength = QDoubleSpinBox(minimum=0.05, maximum=20, singleStep=0.25, value=1)
        self.preview, self.restore, self.cancel = map(QPushButton, ("Preview", "Restore", "Cancel"))
        self.bar, self.status = QProgressBar(), QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self._lay_out()
        self.preview.clicked.connect(lambda: self._start(is_preview=True))
        self.restore.clicked.connect(lambda: self._start(is_preview=False))
        self.cancel.clicked.connect(self._cancel)
        events = napari_viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self._list_layers)
        self._list_layers()

    def _lay_out(self) -> None:
        self.psf.addItems(PSFS)
        self.psf.lineEdit().setPlaceholderText("None: only denoise")
        for box in (self.layer, self.psf):  # or the longest entry would set the width
            box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.strength.setToolTip("2 is smoother, and 0.5 sharper.")
        self.preview.setToolTip("Restore only what is on the screen.")
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        form, buttons = QFormLayout(self), QHBoxLayout()
        for name, field in {"Layer": self.layer, "PSF": self.psf, "Strength": self.strength}.items():
            form.addRow(name, field)
        for button in (self.preview, self.restore, self.cancel):
            buttons.addWidget(button)
        for row in (buttons, self.bar, self.status):
            form.addRow(row)

    def _images(self) -> dict[str, Image]:
        return {it.name: it for it in self.viewer.layers if isinstance(it, Image) and it is not self._preview}

    def _list_layers(self, _event: object = None) -> None:
        chosen = self.layer.currentData()
        self.layer.clear()
        for name, layer in self._images().items():
            self.layer.addItem(name, layer.unique_id)
            if layer.unique_id == chosen:
                self.layer.setCurrentText(name)
        self._enable()

    def _enable(self) -> None:
        for button in (self.preview, self.restore):
            button.setEnabled(self.task is None and self.layer.count() > 0)
        self.cancel.setEnabled(self.task is not None)
        self.bar.setVisible(self.task is not None)

    def _start(self, *, is_preview: bool) -> None:
        images, text = self._images(), self.psf.currentText().strip()
        layer = images[self.layer.currentText()]
        window = layers.visible(layer, self.viewer.dims) if is_preview else ()
        psf = layers.Source.of(images[text]) if text in images else text or None
        name = f"{layer.name} {'preview' if is_preview else 'restored'}"
        self._keywords, self._is_preview = layers.like(layer, window) | {"name": name}, is_preview
        self.task = Task(partial(layers.Source.of(layer).restored, psf, self.strength.value(), window))
        self.task.advanced.connect(self._advance)
        self.task.ended.connect(self._end)
        self.destroyed.connect(self.task.cancelled.set)
        self.bar.setRange(0, 0)
        self.status.setText("Measuring the image.")
        self._enable()
        self.task.worker.start()

    def _advance(self, share: float) -> None:
        if self.cancel.isEnabled():
            self.status.setText("Restoring.")
        self.bar.setRange(0, 100)
        self.bar.setValue(round(100 * share))

    def _cancel(self) -> None:
        assert self.task
        self.task.cancelled.set()
        self.cancel.setEnabled(False)
        self.status.setText("Stopping after this step.")

    def _end(self, outcome: object) -> None:
        assert self.task
        self.task.worker.join()
        is_cancelled, self.task = self.task.cancelled.is_set(), None
        self._enable()
        if is_cancelled:
            self.status.setText("Cancelled.")
        elif isinstance(outcome, tvrestore.Result):
            self._show(outcome)
        else:
            self.status.setText(
                str(outcome) if isinstance(outcome, tvrestore.TvrestoreError) else repr(outcome)
            )

    def _show(self, result: tvrestore.Result) -> None:
        """A preview gives way to the next result."""
        if self._preview is not None and self._preview in self.viewer.layers:
            self.viewer.layers.remove(self._preview)
        layer = Image(result.image, metadata={"tvrestore": result.record}, **self._keywords)
        self._preview = layer if self._is_preview else None
        self.viewer.add_layer(layer)
        self.status.setText("\n\n".join([*result.notes, result.record]))
