GO      ?= go
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)

LINT_VERSION := v2.15.0
LINT         := build/tools/golangci-lint

# Tests that want a real Internet table look here, and generate one otherwise.
CAIRN_DATA ?= ../shared/data
override CAIRN_DATA := $(if $(filter /%,$(firstword $(CAIRN_DATA))),,$(CURDIR)/)$(CAIRN_DATA)
export CAIRN_DATA GO

# Timing-sensitive tests should not compete with the linter under make -j.
.NOTPARALLEL:
.PHONY: bench build demo test test-vm lint lint-tool clean help

build: ## Build the static binary build/cairn
	CGO_ENABLED=0 $(GO) build -trimpath -ldflags '-X main.version=$(VERSION)' -o build/cairn ./cmd/cairn

demo: build ## Build, then run the demo in network namespaces (asks for sudo)
	build/cairn demo

test: ## Install missing Debian packages, then run every test (asks for sudo)
	scripts/install-test-packages
	scripts/run-tests

test-vm: build ## Test zero-copy and pktgen in an emulated machine (asks for sudo)
	scripts/run-vm-tests

bench: build ## Install the peers, then measure Cairn beside them (asks for sudo)
	scripts/install-test-packages bench
	CGO_ENABLED=0 $(GO) build -o build/bench ./bench
	$(if $(filter 0,$(shell id -u)),,scripts/as-root) build/bench $(BENCHFLAGS)

lint: lint-tool ## Compile for this machine and arm64, vet and lint
	$(GO) build ./...
	CGO_ENABLED=0 GOARCH=arm64 $(GO) build ./...
	$(GO) vet ./...
	$(LINT) run ./...

lint-tool:
	@$(LINT) version 2>/dev/null | grep -qF 'version $(LINT_VERSION:v%=%) ' || { \
		echo 'Building golangci-lint $(LINT_VERSION)'; \
		CGO_ENABLED=0 GOBIN='$(CURDIR)/$(dir $(LINT))' $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION); }

clean: ## Remove everything that was built
	rm -rf build

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-8s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)
