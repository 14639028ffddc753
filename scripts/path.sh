# Sourced by the other scripts: adds the folders that tools are installed into.
if ! command -v go >/dev/null; then
  PATH=$PATH:/usr/local/go/bin
fi
if ! command -v go >/dev/null; then
  echo "Go is not installed: get it from https://go.dev/dl/ and run this again." >&2
  exit 1
fi
go_tools=$(go env GOBIN)
go_tools=${go_tools:-$(go env GOPATH | cut -d: -f1)/bin}
export PATH=$PATH:$go_tools:/usr/sbin:/sbin
