# Every target sets up what it needs: uv in .tools, then Python 3.12 and the packages in .venv.
UV := .tools/bin/uv
BIN := .venv/bin
INSTALL := $(UV) pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt

.PHONY: demo test lint docs verify bench reports examples constraints clean

demo: .venv/.library
	$(BIN)/bayesedu demo --out bayesedu-demo --overwrite

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The manual as a site that needs no network. Open site/index.html.
docs: .venv/.docs
	rm -rf site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs --doctree-dir site/.doctrees . site

# The next three take hours, and go on from where they were stopped. FRESH=1 starts again.
# They keep their work in .work, or in the folder that BAYESEDU_WORK names.
AFRESH = $(if $(filter-out 0,$(FRESH)),--fresh)

# Long statistical checks, and installation from a wheel and from git. ONLY takes pytest's arguments.
verify: .venv/.dev
	PATH="$(CURDIR)/.tools/bin:$$PATH" $(BIN)/python -m pytest -q -n 2 --dist worksteal -m verify \
		-p provenance.verifying $(AFRESH) $(ONLY)

# ONLY takes benchmarks or their cases: ONLY="sweeps waiting:system".
bench: .venv/.dev
	$(BIN)/python -m benchmarks $(AFRESH) $(ONLY)

# ONLY takes studies. JOBS=2 builds two at once, each on half of the cores.
reports: .venv/.dev
	$(BIN)/python -m reports $(AFRESH) --jobs $(or $(JOBS),1) $(ONLY)

# The simulated data that `bayesedu init` copies.
examples: .venv/.dev
	$(BIN)/python -m bayesedu.modelling.examples

# Pins the newest versions that pyproject.toml allows.
constraints: | $(UV)
	$(UV) pip compile --quiet --upgrade --universal --all-extras --no-header --no-annotate \
		--python-version 3.12 pyproject.toml -o constraints.txt

clean:
	rm -rf .venv .tools .work bayesedu-demo site

# Run from /, so that .python-version does not steer a pyenv that lacks 3.12.
$(UV):
	cd / && python3 -m venv "$(CURDIR)/.tools"
	.tools/bin/pip install --quiet uv

$(BIN)/python: | $(UV)
	$(UV) venv --quiet .venv

.venv/.library: pyproject.toml constraints.txt | $(BIN)/python $(UV)
	$(INSTALL) -e .
	touch $@

.venv/.docs: pyproject.toml constraints.txt | $(BIN)/python $(UV)
	$(INSTALL) -e '.[docs]'
	touch $@ .venv/.library

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python $(UV)
	$(INSTALL) -e '.[dev]'
	touch $@ .venv/.library .venv/.docs
