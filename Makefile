# BENCH picks benchmark jobs by name, with commas between; empty runs them all.
BENCH ?=

.PHONY: build test lint bench generate

build:
	CGO_ENABLED=0 go build -o bin/ ./cmd/gleaner

test:
	@scripts/test

lint:
	@scripts/install lint
	. scripts/path.sh && golangci-lint run ./...

bench:
	@scripts/install bench || true
	go run ./bench -jobs '$(BENCH)'

generate:
	@scripts/install generate
	. scripts/path.sh && go generate ./...
