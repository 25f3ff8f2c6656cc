GO      ?= go
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)

LINT_VERSION := v2.15.0
LINT         := build/tools/golangci-lint
NFPM_VERSION := v2.48.0
NFPM         := build/tools/nfpm

PREFIX ?= /usr/local
ARCHES ?= amd64 arm64

# Each different set of flags compiles every dependency again, so everything but
# the race detector's run uses this one.
GOFLAGS := $(filter-out -trimpath,$(shell $(GO) env GOFLAGS 2>/dev/null)) -trimpath
CGO_ENABLED := 0
export GOFLAGS CGO_ENABLED
BUILD = $(GO) build -ldflags '-X main.version=$(VERSION)'

# $(call tool,FILE,PACKAGE,VERSION) builds a tool, unless that version is there.
tool = $(GO) version -m $1 2>/dev/null | grep -q '^.mod.[^[:space:]]*.$3[[:space:]]' || { \
	echo 'Building $(notdir $1) $3'; GOBIN='$(CURDIR)/$(dir $1)' $(GO) install $2@$3; }

# Tests that want a real Internet table look here, and generate one otherwise.
CAIRN_DATA ?= ../shared/data
override CAIRN_DATA := $(if $(filter /%,$(firstword $(CAIRN_DATA))),,$(CURDIR)/)$(CAIRN_DATA)
export CAIRN_DATA GO

# Timing-sensitive tests should not compete with the linter under make -j.
.NOTPARALLEL:
.PHONY: bench build demo install package package-tool test soak test-vm lint lint-tool clean help

build: ## Build the static binary build/cairn
	$(BUILD) -o build/cairn ./cmd/cairn

# After `make`, `sudo make install` builds nothing: root may have no Go.
install: $(if $(and $(SUDO_USER),$(wildcard build/cairn)),,build) ## Install under PREFIX and DESTDIR, keeping any config
	PREFIX='$(PREFIX)' DESTDIR='$(DESTDIR)' scripts/install build/cairn

package: build package-tool ## Build build/cairn_VERSION_ARCH.deb for each of ARCHES
	for arch in $(ARCHES); do \
		GOARCH=$$arch $(BUILD) -o build/$$arch/cairn ./cmd/cairn && \
		scripts/package build '$(VERSION)' $$arch build/cairn build/$$arch/cairn || exit; \
	done

demo: build ## Build, then run the demo in network namespaces (asks for sudo)
	build/cairn demo

test: build package-tool ## Install missing Debian packages, then run every test (asks for sudo)
	scripts/install-test-packages
	CAIRN_BINARY='$(CURDIR)/build/cairn' scripts/run-tests

soak: build ## Run the fault tests at full size, then ten minutes of mixed load (asks for sudo)
	scripts/install-test-packages
	CAIRN_SOAK=1 CAIRN_BINARY='$(CURDIR)/build/cairn' $(GO) test $(if $(filter 0,$(shell id -u)),,-exec "'$(CURDIR)/scripts/as-root'") \
		-count=1 -timeout=40m -vet=off -parallel=1 -v -run '^Test(Fault|Soak)' ./e2e

test-vm: build ## Test zero-copy, pktgen and Linux ILA in an emulated machine (asks for sudo)
	scripts/run-vm-tests

bench: build ## Install the peers, then measure Cairn beside them (asks for sudo)
	scripts/install-test-packages bench
	$(GO) build -o build/bench ./bench
	$(if $(filter 0,$(shell id -u)),,scripts/as-root) build/bench $(BENCHFLAGS)

# The dataplane and what it imports hold all the code that differs by processor.
lint: lint-tool ## Vet and lint, and compile the dataplane for arm64
	$(GO) vet ./...
	GOARCH=arm64 $(GO) build ./dataplane/...
	$(LINT) run ./...

lint-tool:
	@$(call tool,$(LINT),github.com/golangci/golangci-lint/v2/cmd/golangci-lint,$(LINT_VERSION))

package-tool:
	@$(call tool,$(NFPM),github.com/goreleaser/nfpm/v2/cmd/nfpm,$(NFPM_VERSION))

clean: ## Remove everything that was built
	rm -rf build

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-8s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)
