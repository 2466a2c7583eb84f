# Each target sets up what it needs, in .venv. Results go to out/.
RUN := tools/run
# One more than the cores, as the node's tests wait much.
WORKERS := $(shell n=$$(getconf _NPROCESSORS_ONLN); echo $$((n < 4 ? n + 1 : 4)))
.PHONY: demo test lint bench soak papers clean

demo:
	@$(RUN) python -m mhe_ros.cli.live_demo out/demo.png

test:
	@$(RUN) --dev python -m pytest -n $(WORKERS) --dist worksteal $(ARGS)

lint:
	@$(RUN) --dev ruff check .
	@$(RUN) ruff format --check .
	@$(RUN) mypy
	@$(RUN) lint-imports --no-cache

bench:
	@$(RUN) --dev python -m benchmarks $(ARGS)

soak:
	@$(RUN) python -m benchmarks soak node_soak

papers:
	@$(RUN) python -m papers $(ARGS)

clean:
	rm -rf .venv .venv-* out build install log
