# Needs only Python 3.11 or later, and make. Everything is installed into $(VENV).
PYTHON ?= python3
VENV ?= .venv

BIN := $(VENV)/bin
TVRESTORE := $(BIN)/tvrestore
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
NAPARI_VENV := build/napari-venv
SAMPLES := sample_images

.PHONY: demo papers test test-browser test-napari lint wheel samples pictures clean
.DELETE_ON_ERROR:

## Remove a real blur, a known one, and then noise alone. Nothing is tuned, and --reference only fills in the table.
demo: $(VENV)/.demo-installed
	@mkdir -p build/demo
	$(TVRESTORE) restore $(SAMPLES)/clock_motion.png -o build/demo/clock.png --psf motion
	@echo
	$(TVRESTORE) restore $(SAMPLES)/camera_blurred.png -o build/demo/deblurred.png --psf motion:15,30
	$(TVRESTORE) score $(SAMPLES)/camera.png $(SAMPLES)/camera_blurred.png build/demo/deblurred.png
	@echo
	$(TVRESTORE) restore $(SAMPLES)/camera_noisy.png -o build/demo/denoised.png \
		--reference $(SAMPLES)/camera.png --plot build/demo/plot.png

# $(call compare,SAMPLE,METHODS,OPTIONS)
compare = for method in $(2); do \
		$(TVRESTORE) restore $(SAMPLES)/$(1).png -o build/papers/$$method.png --method $$method $(3) --quiet || exit; \
	done; $(TVRESTORE) score $(SAMPLES)/camera.png $(SAMPLES)/$(1).png $(2:%=build/papers/%.png)

## A table of PSNR and SSIM for the methods of each paper, on a sample of the kind that it treats.
papers: $(VENV)/.demo-installed
	@mkdir -p build/papers
	@echo "Chan et al. (2011): motion blur and Gaussian noise"
	@$(call compare,camera_blurred,fbs pfbs mitv pmitv,--psf $(MOTION) --noise gaussian:1%)
	@echo "Yang et al. (2019): Cauchy noise"
	@$(call compare,camera_cauchy,median tvcm tvam htvm htvam,--noise cauchy:2%)

test: $(VENV)/.dev-installed
	$(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4

## The page of --report, in headless Chromium.
test-browser: $(VENV)/.dev-installed
	$(BIN)/python -m pytest --quiet tests/cli/browser_tests.py

## The plug-in, with no screen. napari is large, so it has a venv of its own.
test-napari: $(NAPARI_VENV)/.installed
	QT_QPA_PLATFORM=offscreen $(NAPARI_VENV)/bin/python -m pytest --quiet plugin/tests

lint: $(VENV)/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

## Build a wheel, install it alone in a new venv, and have it restore a sample there.
wheel: $(BIN)/python
	rm -rf build/wheel
	$(BIN)/python -m pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir build/wheel .
	$(PYTHON) -m venv build/wheel/venv
	build/wheel/venv/bin/python -m pip install --quiet --disable-pip-version-check build/wheel/*.whl
	build/wheel/venv/bin/tvrestore restore $(SAMPLES)/camera_noisy.png -o build/wheel/denoised.png
	build/wheel/venv/bin/tvrestore score $(SAMPLES)/camera.png build/wheel/denoised.png --min-psnr 28

# $(call degrade,CLEAN,PSF,NOISE,RESULT). Between the two steps, 16 bits keep the rounding small.
degrade = $(TVRESTORE) blur $(SAMPLES)/$(1).png -o build/blurred.png --psf $(2) --dtype uint16 --quiet && \
	$(TVRESTORE) add-noise build/blurred.png -o $(SAMPLES)/$(4).png --noise $(3) --dtype uint8 --seed 1
MOTION := motion:15,30

samples: $(VENV)/.demo-installed
	@mkdir -p build
	$(BIN)/python $(SAMPLES)/draw_beads.py $(SAMPLES)/beads.png
	$(call degrade,camera,box:1,gaussian:20/255,camera_noisy)
	$(call degrade,camera,$(MOTION),gaussian:1%,camera_blurred)
	$(call degrade,camera,box:1,cauchy:2%,camera_cauchy)
	$(call degrade,chelsea,box:1,impulse:20%,chelsea_impulse)
	$(call degrade,beads,gaussian:2,poisson:200,beads_blurred)

pictures: $(VENV)/.dev-installed
	$(BIN)/python docs/images/draw.py

clean:
	rm -rf build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Run make PYTHON=python3.11, or a later one.")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.demo-installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[plot]'
	@touch $@

$(VENV)/.dev-installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@touch $@

$(NAPARI_VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(NAPARI_VENV)
	$(NAPARI_VENV)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--editable '.[napari]' pytest pytest-qt
	@touch $@
