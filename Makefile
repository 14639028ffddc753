# BENCH picks benchmark jobs by name or by group (lan, loopback, origins, scale, donors), with
# commas between; empty runs them all. ROUNDS is how often each is timed.
BENCH ?=
ROUNDS ?= 3

.PHONY: build dist test short race api chaos lint bench generate

build:
	CGO_ENABLED=0 go build -o bin/ ./cmd/gleaner

dist:
	@scripts/install dist
	@scripts/dist

test:
	@scripts/test

short:
	go test -short ./...

race:
	@scripts/race

api:
	@scripts/install api
	go test -count=1 ./e2e/goapi

chaos:
	@scripts/install test || true
	CHAOS_FAULTS=$${CHAOS_FAULTS:-1000} CHAOS_SEED=$${CHAOS_SEED:-random} go test -count=1 -v -timeout 0 ./e2e/chaos

lint:
	@scripts/install lint
	. scripts/path.sh && golangci-lint run ./...

bench:
	@scripts/install bench || true
	go run ./bench -jobs '$(BENCH)' -rounds '$(ROUNDS)'

generate:
	@scripts/install generate
	. scripts/path.sh && go generate ./...
