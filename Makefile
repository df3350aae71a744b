VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
LDFLAGS := -X github.com/redoubt-kv/redoubt/cmd/internal/cli.release=$(VERSION)

.PHONY: bench build compat docs run test race interop lint torture simulate simulate-bugs

# Profile-guided optimisation gains nothing measurable: beyond system calls, the CPU profile is flat.
build:
	CGO_ENABLED=0 go build -ldflags '$(LDFLAGS)' -o bin/redoubt ./cmd/redoubt

run: build
	bin/redoubt dev

# The unpaced round takes every core, so it runs alone.
test:
	go test ./...
	$(MAKE) torture MODE=unpaced DURATION=10s

race:
	go test -race $$(go list ./... | grep -v /integration)

# Needs redis-server and the other programs that .ci/run installs. Some packages build each release first.
interop:
	go test -tags interop -timeout 20m $$(grep -rl '^//go:build.*interop' integration | sed 's|\(.*\)/.*|./\1|' | sort -u)

DURATION ?= 5m
SEED ?= 0
MODE ?= paced
# SHARDS=n gives every round of torture or simulate that many shards, and 0 none. By default its seed decides.
SHARDS ?= -1

# Needs Linux. Starts rounds for DURATION, then prints the totals.
# MODE=unpaced lets the clients run free with deep pipelines, and gives the nodes a cluster secret.
torture:
	go test ./integration/torture -count 1 -timeout 0 -v -run '^TestTorture$$' -duration $(DURATION) -seed $(SEED) -mode $(MODE) -shards $(SHARDS)

# Whole clusters in one process, on a network and disks in memory. Starts rounds for DURATION.
simulate:
	go test ./integration/simulation -count 1 -timeout 0 -v -run '^TestSimulation$$' -duration $(DURATION) -seed $(SEED) -shards $(SHARDS)

# Undoes one fix at a time, and gives the simulation DURATION to find the fault.
simulate-bugs:
	go test ./integration/simulation -count 1 -timeout 0 -v -run '^TestFindsEachUndoneFix$$' -search $(DURATION) -seed $(SEED)

lint:
	go vet -tags interop,bench ./...
	golangci-lint run

# Needs redis-server, redis-benchmark and etcd. ONLY=locks,failover picks sections,
# and CHART=docs/performance.svg draws the throughput.
bench:
	CGO_ENABLED=0 go run -tags bench ./integration/bench -only '$(ONLY)' -chart '$(CHART)'

PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64

.PHONY: dist
dist:
	rm -rf dist
	set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*}; arch=$${platform#*/}; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch go build -trimpath -ldflags '-s $(LDFLAGS)' -o dist/redoubt-$(VERSION)-$$os-$$arch ./cmd/redoubt; \
	done
	cd dist && if command -v sha256sum >/dev/null; then sha256sum redoubt-*; else shasum -a 256 redoubt-*; fi >SHA256SUMS

# Redis's own test suite. Needs tclsh and a checkout of Redis 7.2. UNITS=multi,type/set picks units.
# CLUSTER=1 runs it in cluster mode, with SHARDS=n if given. AGAINST=redis-server tests that instead of Redoubt.
compat:
	go run ./integration/compat -src '$(REDIS_SRC)' -units '$(UNITS)' -cluster=$(or $(CLUSTER),0) -shards $(or $(SHARDS),0) -redis '$(AGAINST)'

# Rewrites docs/commands.md from the command table.
docs:
	go test ./api -run TestCommandsPage -update

# Has each release record the logs that `make test` replays. Needs git, and the history.
.PHONY: record
record:
	go test ./integration/replay -count 1 -timeout 0 -v -run '^TestRecord$$' -record
