PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint docs bench

demo: $(VENV)/.has-demo
	mkdir -p out
	rm -f out/demo.csv
	$(BIN)/sinter collect --circuits circuits/code=toric,d=[46],*.stim --metadata_func auto \
		--decoders gds-ambp gds-ensemble pymatching pymatching-correlated \
		--max_shots 20000 --max_errors 200 --processes auto --save_resume_filepath out/demo.csv
	$(BIN)/python examples/demo_report.py out/demo.csv out/demo.png

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-demo
	$(BIN)/python docs/write_api.py

# PUBLIC_CIRCUITS, LEAGUE and SYCAMORE are folders of other projects' circuits and data. BASELINE is the Python of a
# venv that holds release 36c56b5. What needs one that is not given is left out. SCALE=0.1 takes a tenth of the shots.
SCALE ?= 1
BENCHMARKS ?= ambp check_matrices compare crossing rare_events scaling windows league fitting calibration floor low_noise
bench: $(VENV)/.has-bench
	for name in $(BENCHMARKS); do \
		$(BIN)/python benchmarks/$$name.py --scale $(SCALE) \
			$(if $(PUBLIC_CIRCUITS),--public_circuits "$(PUBLIC_CIRCUITS)") \
			$(if $(LEAGUE),--league "$(LEAGUE)") \
			$(if $(SYCAMORE),--sycamore "$(SYCAMORE)") \
			$(if $(BASELINE),--baseline "$(BASELINE)") || exit 1; \
	done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml hook/stim_gdsbp.pth hook/_stim_gdsbp_hook.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
