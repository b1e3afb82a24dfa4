"""The widget: a layer, a PSF and a strength."""

import threading

import napari
from napari.layers import Image
from napari.qt.threading import FunctionWorker, create_worker
from qtpy.QtCore import Qt, Signal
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

PSFS = ("", "auto", "points", "gaussian:1.5", "disk:3", "widefield:na=1.4,nm=520,immersion=1.515")
PSF_HELP = "Empty only denoises. Give a spec, a file, or the name of a layer that holds the PSF."


class Cancelled(Exception):
    pass


class RestoreWidget(QWidget):
    advanced = Signal(float)

    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__()
        self.viewer = napari_viewer
        self.task: FunctionWorker | None = None
        self._cancelled = threading.Event()
        self._preview: Image | None = None
        self.layer, self.psf = QComboBox(), QComboBox(editable=True, toolTip=PSF_HELP)
        self.strength = QDoubleSpinBox(minimum=0.05, maximum=20, singleStep=0.25, value=1)
        self.preview, self.restore, self.cancel = map(QPushButton, ("Preview", "Restore", "Cancel"))
        self.bar, self.status = QProgressBar(), QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self._lay_out()
        self.preview.clicked.connect(lambda: self._start(is_preview=True))
        self.restore.clicked.connect(lambda: self._start(is_preview=False))
        self.cancel.clicked.connect(self._cancel)
        self.advanced.connect(self._advance)
        self.destroyed.connect(self._cancelled.set)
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
        self._cancelled.clear()
        arguments = psf, self.strength.value(), window, self._report
        ends = {"returned": self._end, "errored": self._end}
        self.task = create_worker(layers.Source.of(layer).restored, *arguments, _connect=ends)
        self.bar.setRange(0, 0)
        self.status.setText("Measuring the image.")
        self._enable()

    def _report(self, done: float, total: float) -> None:
        """On the worker's thread."""
        if self._cancelled.is_set():
            raise Cancelled
        self.advanced.emit(done / total)

    def _advance(self, share: float) -> None:
        if self.cancel.isEnabled():
            self.status.setText("Restoring.")
        self.bar.setRange(0, 100)
        self.bar.setValue(round(100 * share))

    def _cancel(self) -> None:
        self._cancelled.set()
        self.cancel.setEnabled(False)
        self.status.setText("Stopping after this step.")

    def _end(self, outcome: object) -> None:
        self.task = None
        self._enable()
        if self._cancelled.is_set():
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
