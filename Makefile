# A thin front for meson. Variables: BUILD (folder), MESON_FLAGS (further options for a new build folder).
BUILD ?= build
TEST_BUILD = $(BUILD)-test

.PHONY: all demo test lint clean build-deps test-deps lint-deps

all: $(BUILD)/build.ninja
	meson compile -C $(BUILD)

demo: all
	$(BUILD)/eimlab demo
	@echo
	@echo 'To drive it yourself, run "$(BUILD)/eimlab serve --devices 3" and open the Console address that it prints.'

test: $(TEST_BUILD)/build.ninja
	python3 tools/run_tests.py $(TEST_BUILD)

lint: $(TEST_BUILD)/build.ninja lint-deps
	tools/lint.sh $(TEST_BUILD)

clean:
	rm -rf $(BUILD) $(TEST_BUILD) build-vpcd

$(BUILD)/build.ninja: | build-deps
	meson setup $(BUILD) -Dtests=disabled $(MESON_FLAGS)

$(TEST_BUILD)/build.ninja: | test-deps
	meson setup $(TEST_BUILD) -Dtests=enabled -Dpcsc=enabled -Doptimization=1 -Db_sanitize=address,undefined $(MESON_FLAGS)

build-deps test-deps lint-deps:
	@tools/install_deps.sh $(@:-deps=)
